"""A sparse impulse response for each antenna, by orthogonal matching pursuit.

Its taps lie at any delay. They stand for echoes and for a filter alike, and need only be good
enough to find the carrier offset and to subtract the burst.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from toa_cli.receiver.condition.noise import Noise
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.fit.likelihood import Level, log_p_value, log_ratio
from toa_cli.receiver.fit.newton import vertex
from toa_cli.signals.algebra import gram, power, whiteners

MIN_TAP_POWER = 1e-3  # No tap is fitted, and no template is true, below this share of a burst.
# The log prior odds against a further tap. Its prior falls to a quarter within so many cells.
_TAP_NATS, _TAP_CELLS = 5.0, 4


class Taps(NamedTuple):
    """In the order in which they were found. Those that are not used have a basis of zeros."""

    delays: Float[np.ndarray, "B K"]
    costs: Float[np.ndarray, "B K"]  # the log prior odds against each
    basis: Complex[np.ndarray, "B K P"]  # the delayed templates, made orthonormal in turn
    triangle: Complex[np.ndarray, "B K K"]  # takes the basis back to the delayed templates
    projections: Complex[np.ndarray, "B M K"]  # of the samples on the basis
    residual: Complex[np.ndarray, "B M P"]


class Pursuit:
    """For whitened segments without carrier offset."""

    def __init__(self, bank: Bank) -> None:
        self._bank, self._weights = bank, bank.noise_weights(bank.segment_size)
        self._fractions = np.arange(steps := 1 + (bank.cell < 4) + (bank.cell < 1.5)) / steps
        self._advances = bank.delay_ramps(-self._fractions)
        self._columns = slice(bank.lead - bank.reach, bank.lead + bank.reach + 1)
        self._grid = np.add.outer(np.r_[self._columns], self._fractions).ravel()

    def __call__(
        self,
        samples: Complex[np.ndarray, "B M P"],
        valid: Float[np.ndarray, "B P"],
        waveforms: np.ndarray,
        starts: Float[np.ndarray, " B"],
        noise: Noise,
        most: int,
    ) -> Taps:
        """The first tap lies within a cell of `starts`. Others follow while they are significant."""
        bank, (count, antennas, size) = self._bank, samples.shape
        taps = Taps(
            np.repeat(starts[:, None], most, 1),
            np.zeros((count, most)),
            *(np.zeros((count, *s), "c8") for s in ((most, size), (most, most), (antennas, most))),
            samples.copy(),
        )
        rows, spectra = np.arange(count), bank.spectra[waveforms]
        nulling = np.ones((count, 1, 1), "c8")
        if antennas > 1:  # The interference is what no tap near the start can explain.
            near = bank.delay_ramps(starts[:, None] + bank.cell * np.linspace(-1.4, 1.4, 5))
            waves = fft.ifft(spectra[:, None] * near) * valid[:, None]
            waves = whiteners(gram(waves), np.full(5, MIN_TAP_POWER)).astype("c8") @ waves
            rest = samples - (samples @ waves.conj().mT) @ waves
            nulling = _nulling(*self.levels(rest, valid, starts))
        residual, floor = samples, np.zeros(count)
        for tap in range(most):
            distances = np.abs(self._grid - taps.delays[rows, :1]) / bank.cell
            costs = (
                _TAP_NATS + 2 * np.log1p(distances / _TAP_CELLS)
                if tap
                else np.where(distances < 1, 0, 1e9)
            )
            white = nulling @ residual if antennas > 1 else residual
            delays, costs = self._best_delays(white, spectra, costs, floor)
            waves = fft.ifft(spectra * bank.delay_ramps(delays), overwrite_x=True) * valid
            earlier = taps.basis[rows, :tap]
            overlaps = np.vecdot(earlier, waves[:, None])
            waves -= (overlaps[:, None] @ earlier)[:, 0]
            norms = np.sqrt(np.vecdot(waves, waves).real) + 1e-6
            waves *= 1 / norms[:, None]
            gains = np.vecdot(waves[:, None], residual)
            residual = residual - gains[:, :, None] * waves[:, None]

            nulling, beam, level = self.steered(residual, valid, delays, gains)
            energy = power(np.vecdot(beam, gains)).astype(float)
            if tap:
                evidence = -log_p_value(
                    log_ratio(energy * bank.parts / 2, level), noise.rank * bank.parts / 2
                )
                is_kept = (evidence > costs) & (power(gains).sum(1) > floor) & (norms > 0.03)
            else:
                is_kept, floor = np.ones(count, bool), MIN_TAP_POWER * power(gains).sum(1)
            kept = slice(None) if is_kept.all() else is_kept
            rows, residual, nulling = rows[kept], residual[kept], nulling[kept]
            spectra, valid, floor = spectra[kept], valid[kept], floor[kept]
            if not len(rows):
                break
            taps.delays[rows, tap], taps.costs[rows, tap] = delays[kept], costs[kept]
            taps.triangle[rows, tap, : tap + 1] = np.column_stack([overlaps, norms])[kept]
            taps.basis[rows, tap], taps.projections[rows, :, tap] = waves[kept], gains[kept]
            taps.residual[rows] = residual
        return taps

    def steered(
        self, residual: np.ndarray, valid: np.ndarray, delays: np.ndarray, gains: np.ndarray
    ) -> tuple[Complex[np.ndarray, "B M M"], Complex[np.ndarray, "B M"], Level]:
        """For a tap with those gains: the matrix that turns down the residual's loud directions,
        the minimum-variance beam at unit norm, and the residual's level in that beam.
        """
        covariance, count = self.levels(residual, valid, delays)
        if gains.shape[1] == 1:
            ones = np.ones_like(covariance, "c8")
            return ones, ones[:, 0], Level(covariance[:, 0, 0].real.clip(0), count)
        nulling = _nulling(covariance, count)
        beam = nulling.conj().mT @ (nulling @ gains[:, :, None])
        beam /= np.linalg.norm(beam, axis=1, keepdims=True) + 1e-20
        level = (beam.conj().mT @ covariance @ beam)[:, 0, 0].real.clip(0)
        return nulling, beam[:, :, 0], Level(level, count)

    def levels(
        self,
        samples: Complex[np.ndarray, "B M P"],
        valid: Float[np.ndarray, "B P"],
        delays: Float[np.ndarray, " B"],
        ahead: bool = False,
    ) -> tuple[Complex[np.ndarray, "B M M"], Float[np.ndarray, " B"]]:
        """The covariance in the template's band, and its degrees of freedom: in the window of a
        tap at each delay, or just `ahead` of that.
        """
        bank = self._bank
        length, start = bank.window, np.rint(delays).astype(int) + bank.window_start
        if ahead:
            length, start = bank.quiet, start - bank.quiet - int(bank.cell)
        columns = np.arange(bank.segment_size) - start[:, None]
        mask = valid * (columns.view(np.uint64) < length)
        spectra = fft.fft(samples * mask[:, None], norm="ortho", overwrite_x=True)
        count, share = mask.sum(1, dtype=float).clip(1), bank.independent_share[ahead]
        covariance = (spectra * self._weights) @ spectra.conj().mT
        return covariance / count[:, None, None], (count * share).clip(1)

    def _best_delays(
        self, white: np.ndarray, spectra: np.ndarray, costs: np.ndarray, floor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the normalised correlation most exceeds `costs`, and the cost there."""
        bank, rows, columns = self._bank, np.arange(len(white)), self._columns
        matched = (fft.fft(white) * spectra.conj()[:, None])[:, :, None] * self._advances
        heights = np.abs(fft.ifft(matched, overwrite_x=True)[..., columns])
        powers = np.einsum("bmfk,bmfk->bkf", heights, heights)
        summed = np.cumsum(power(white).sum(1), axis=1, dtype=float)[
            :, columns.start + bank.window_start - 1 :
        ]
        energies = summed[:, bank.window :][:, : powers.shape[1]] - summed[:, : powers.shape[1]]
        scales = bank.cells * white.shape[1] / (energies + floor[:, None] + 1e-6)
        at = ((powers * scales[:, :, None]).reshape(len(rows), -1) - costs).argmax(1)
        at, powers = at.clip(1, len(self._grid) - 2), powers.reshape(len(rows), -1)
        step = vertex(*np.sqrt(powers[rows, at + np.arange(-1, 2)[:, None]]))
        return self._grid[at] + step / len(self._fractions), costs[rows, at]


def _nulling(covariances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Whitens the eigenvalues above the Marchenko-Pastur bulk, and leaves the others."""
    antennas = covariances.shape[1]
    edges = 1.5 * (1 + np.sqrt(antennas / counts)) ** 2
    # The sum of the squared eigenvalues shows most covariances to have none that is loud.
    mean = np.maximum(np.einsum("bmm->b", covariances).real / antennas, 1)
    excess = power(covariances / mean[:, None, None]).sum((1, 2)) - antennas * (
        1 + antennas / counts
    )
    rows = np.flatnonzero((excess > edges**2 / 4) | (antennas < edges**2))
    values, vectors = np.linalg.eigh(covariances[rows])
    bulk = np.maximum(values[:, [(antennas - 1) // 2]], 1)
    scales = np.sqrt(bulk / np.where(values > bulk * edges[rows, None], values, bulk))
    nulling = np.tile(np.eye(antennas, dtype="c8"), (len(counts), 1, 1))
    nulling[rows] = scales[:, :, None] * vectors.conj().mT
    return nulling
