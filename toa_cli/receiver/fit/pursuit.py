"""A sparse impulse response for each antenna, by orthogonal matching pursuit.

Its taps lie at any delay. They stand for echoes and for a filter alike, and need only be good
enough to find the carrier offset and to subtract the burst.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.ndimage import uniform_filter1d

from toa_cli.receiver.condition.noise import Noise
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.fit.likelihood import Level, log_p_value, log_ratio
from toa_cli.receiver.fit.newton import vertex
from toa_cli.signals.algebra import gram, power, whiteners

MIN_TAP_POWER = 1e-3  # No tap is fitted, and no template is true, below this share of a burst.
# The log prior odds against a further tap, a clock error, or an offset that is not sought.
PARAMETER_NATS = 5.0
_TAP_CELLS = 4  # A tap's prior falls to a quarter so far behind the first, and sooner ahead of it.
# The power of noise over so many cells seldom exceeds its mean so many times.
LOCAL_CELLS, OUTLIER_POWER = 8, 3.0


class Taps(NamedTuple):
    """In the order in which they were found. Those that are not used have a basis of zeros."""

    delays: Float[np.ndarray, "B K"]
    costs: Float[np.ndarray, "B K"]  # the log prior odds against each
    basis: Complex[np.ndarray, "B used P"]  # the delayed templates, made orthonormal in turn
    triangle: Complex[np.ndarray, "B used used"]  # takes the basis back to the delayed templates
    projections: Complex[np.ndarray, "B M K"]  # of the samples on the basis
    residual: Complex[np.ndarray, "B M P"]


class Pursuit:
    """For whitened segments without carrier offset."""

    def __init__(self, bank: Bank) -> None:
        self._bank, self._weights = bank, bank.noise_weights(bank.segment_size)
        steps = 1 + (bank.cell < 4)  # delays a sample, between which a parabola interpolates
        self._advances = bank.delay_ramps(-np.arange(steps) / steps)
        self._columns = slice(bank.lead - bank.reach, bank.lead + bank.reach + 1)
        middle = bank.window_start + bank.window // 2  # of a tap's window, from its delay
        self._middles = slice(self._columns.start + middle, self._columns.stop + middle)

    def __call__(
        self,
        samples: Complex[np.ndarray, "B M P"],
        valid: Float[np.ndarray, "B P"],
        waveforms: np.ndarray,
        starts: Float[np.ndarray, " B"],
        noise: Noise,
        most: int,
    ) -> Taps:
        """The first tap lies within a cell of `starts`. Others follow while significant."""
        bank, (count, antennas, size) = self._bank, samples.shape
        taps = Taps(
            np.repeat(starts[:, None], most, 1),
            np.zeros((count, most)),
            np.zeros((count, most, size), "c8"),
            np.zeros((count, most, most), "c8"),
            np.zeros((count, antennas, most), "c8"),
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
        residual, floor, trust = samples, np.zeros(count), valid.copy()
        for tap in range(most):
            white = nulling @ residual if antennas > 1 else residual
            first = taps.delays[rows, 0]
            delays, costs = self._best_delays(
                white * trust[:, None], spectra, first, floor, not tap
            )
            waves = fft.ifft(spectra * bank.delay_ramps(delays), overwrite_x=True) * valid
            # A distant tap that matches only where the residual is loud is a piece of another
            # signal. It is passed over, and that stretch counts for little from then on.
            far = np.flatnonzero(
                (np.abs(delays - first) > _TAP_CELLS * bank.cell) & (not bank.sweeps)
            )
            weights, is_piece = _is_piece(
                white[far], waves[far], floor[far] / bank.window, bank.cell
            )
            pieces, is_new = far[is_piece], np.zeros(len(rows), bool)
            is_new[pieces] = (trust[pieces] == valid[pieces]).all(1)
            waves[pieces], trust[pieces] = 0, weights[is_piece]

            earlier = taps.basis[rows, :tap]
            overlaps = np.vecdot(earlier, waves[:, None])
            waves -= (overlaps[:, None] @ earlier)[:, 0]
            norms = np.sqrt(np.vecdot(waves, waves).real) + 1e-9
            waves *= 1 / norms[:, None]
            gains = np.vecdot(waves[:, None], residual)
            residual, energy = residual - gains[:, :, None] * waves[:, None], power(gains).sum(1)
            is_kept = (energy > floor) & (norms**2 > MIN_TAP_POWER)
            if most > 1:
                nulling, beam, level = self.steered(residual, valid, delays, gains)
                ratio = log_ratio(power(np.vecdot(beam, gains)) * bank.parts / 2, level)
                # In a short, loud window several echoes hide each other, so try them on trust.
                slack = (level.power > OUTLIER_POWER) * np.minimum(
                    PARAMETER_NATS / 2, 32 / level.dof
                )
                is_kept &= slack - log_p_value(ratio, noise.rank * bank.parts / 2) >= costs
            is_kept |= is_new | (tap == 0)
            floor = floor if tap else MIN_TAP_POWER * energy
            kept = slice(None) if is_kept.all() else is_kept
            rows, residual, nulling = rows[kept], residual[kept], nulling[kept]
            spectra, valid, floor, trust = spectra[kept], valid[kept], floor[kept], trust[kept]
            if not len(rows):
                break
            taps.delays[rows, tap], taps.costs[rows, tap] = delays[kept], costs[kept]
            taps.triangle[rows, tap, : tap + 1] = np.column_stack([overlaps, norms])[kept]
            taps.basis[rows, tap], taps.projections[rows, :, tap] = waves[kept], gains[kept]
            taps.residual[rows], used = residual, tap + 1
        return taps._replace(basis=taps.basis[:, :used], triangle=taps.triangle[:, :used, :used])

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
        self,
        white: np.ndarray,
        spectra: np.ndarray,
        starts: np.ndarray,
        floor: np.ndarray,
        is_first: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The most probable delay of a tap, by its normalised correlation; and its cost."""
        bank, rows, steps = self._bank, np.arange(len(white)), self._advances.shape[0]
        behind = ((np.r_[self._columns] - starts[:, None]) / bank.cell).astype(np.float32)
        matched = (fft.fft(white) * spectra.conj()[:, None])[:, :, None] * self._advances
        heights = np.abs(fft.ifft(matched, overwrite_x=True)[..., self._columns])
        powers = np.einsum("bmfk,bmfk->bfk", heights, heights)
        best = powers.max(1)
        if is_first:
            costs, odds = 0 * behind, best * (np.abs(behind) < 1)
        else:
            costs = PARAMETER_NATS + np.where(behind < 0, 3, 2) * np.log1p(
                np.abs(behind) / _TAP_CELLS
            )
            mean = uniform_filter1d(power(white).sum(1), bank.window)[:, self._middles]
            mean = np.maximum(mean, floor[:, None] / bank.window + 1e-6)
            odds = best * (white.shape[1] / bank.cell) / mean - costs
        column = odds.argmax(1)
        at = (steps * column + powers[rows, :, column].argmax(1)).clip(1, steps * best.shape[1] - 2)
        around = at + np.arange(-1, 2)[:, None]
        at = at + vertex(*np.sqrt(powers[rows, around % steps, around // steps]))
        return self._columns.start + at / steps, costs[rows, column]


def _is_piece(
    residual: Complex[np.ndarray, "B M P"],
    waves: Complex[np.ndarray, "B P"],
    floor: np.ndarray,
    cell: float,
) -> tuple[Float[np.ndarray, "B P"], np.ndarray]:
    """Weights that turn down the residual where it is loud, and whether they take a third off a
    wave's gain.
    """
    local = uniform_filter1d(power(residual).sum(1), int(LOCAL_CELLS * cell) | 1)
    inverse, envelope = 1 / np.maximum(local, floor[:, None] + 1e-3), power(waves)
    mean = np.vecdot(inverse, envelope)[:, None] / (envelope.sum(1, keepdims=True) + 1e-9) + 1e-30
    plain, weighted = (np.vecdot(w[:, None], residual) for w in (waves, waves * inverse / mean))
    is_piece = np.vecdot(plain, weighted).real < power(plain).sum(1) * 2 / 3
    return np.minimum(OUTLIER_POWER * inverse / mean, 1) ** 2, is_piece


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
