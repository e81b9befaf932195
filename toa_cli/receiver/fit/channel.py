"""The fit of a burst: an impulse response, a carrier offset, and its clock's error."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from scipy import fft
from scipy.ndimage import uniform_filter1d

from toa_cli.receiver.condition.blocks import Block
from toa_cli.receiver.detect.bank import OFFSET_STEP, Bank
from toa_cli.receiver.fit.likelihood import Level
from toa_cli.receiver.fit.newton import normal_equations
from toa_cli.receiver.fit.pursuit import (
    LOCAL_CELLS,
    MIN_TAP_POWER,
    OUTLIER_POWER,
    PARAMETER_NATS,
    Pursuit,
    Taps,
)
from toa_cli.signals.algebra import gram, phase_ramps, power
from toa_cli.signals.resampling import resample

MAX_ECHO = 0.05  # A tap beyond a burst's span is its echo below this share of its power.
MAX_LEFTOVER = 0.01  # This share of a burst's power may ring ahead of it, or outlast its fit.
_MAX_TAPS = 12
_SMALL_TURNS = 0.05  # A step in the offset of so few cycles a burst calls for no new fit.
_MAX_CLOCK_ERROR = 2e-4  # Two poor crystals differ by 200 ppm.
# A fit's misfit is not noise. It can favour another fit as if it had so many degrees of freedom.
_MISFIT_DOF = 16


@dataclass
class Fits:
    """A row for each burst. A tap's delay counts the columns of a segment from `origin`, once the
    carrier offset and the stretch are undone. Energies and gains are in units of the noise.
    """

    origin: Int[np.ndarray, " B"]
    waveform: Int[np.ndarray, " B"]
    offset: Float[np.ndarray, " B"]  # of the carrier, in cycles a sample
    refined_offset: Float[np.ndarray, " B"]  # after a last step, too small to fit the taps anew
    stretch: Float[np.ndarray, " B"]  # the burst's length over the template's
    delays: Float[np.ndarray, "B K"]
    gains: Complex[np.ndarray, "B M K"]  # zero for the taps of a neighbouring burst
    main: Float[np.ndarray, " B"]  # the delay of the strongest tap
    first: Float[np.ndarray, " B"]  # the delay of the earliest
    costs: Float[np.ndarray, "B K"]  # the log prior odds against each tap
    energies: Float[np.ndarray, "B K"]  # that each tap adds to those before it, in the beam
    beam: Complex[np.ndarray, "B M"]
    model: Complex[np.ndarray, "B P"]  # the burst, in the beam
    residual: Complex[np.ndarray, "B P"]  # in the beam
    valid: Float[np.ndarray, "B P"]  # 1 within the recording
    powers: Float[np.ndarray, "B 2"]  # of the residual in the window, and of the samples ahead
    counts: Float[np.ndarray, "B 2"]  # their degrees of freedom
    heard_ahead: Float[np.ndarray, " B"]  # the power ahead of the burst, in the beam or outside it

    def take(self, rows: np.ndarray | list[int]) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: np.ndarray, other: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    def column(self, delays: Float[np.ndarray, " B"]) -> Float[np.ndarray, " B"]:
        """From a segment's delays to the block's."""
        return self.origin + self.stretch * delays

    @property
    def levels(self) -> tuple[Level, Level]:
        """The residual in the window, and ahead of the burst."""
        inside, ahead = map(Level, self.powers.T, self.counts.T)
        return inside, ahead

    @property
    def unit(self) -> Float[np.ndarray, " B"]:
        """The energy that is worth one nat between two fits. What the residual has beyond the
        level ahead of the burst is misfit.
        """
        inside, ahead = self.levels
        noise = np.maximum(ahead.power, 1) * (1 + 2 / np.sqrt(inside.dof))
        misfit = (inside.power - noise).clip(0) * inside.dof
        return inside.power + misfit / _MISFIT_DOF + 1e-7 * self.energies.sum(1) + 1e-20

    def score(self, bank: Bank) -> Float[np.ndarray, " B"]:
        """The share of the window's energy that the burst explains, in the beam."""
        columns = (
            np.rint(self.main).astype(int)[:, None] + bank.window_start + np.arange(bank.window)
        )
        left, explained = np.take_along_axis(self.residual, columns, 1), self.energies.sum(1)
        return explained / (explained + np.vecdot(left, left).real + 1e-30)

    def recorded_share(
        self, bank: Bank, later: Float[np.ndarray, " n"]
    ) -> Float[np.ndarray, "B n"]:
        """Of the template's energy, were it so much later than the strongest tap."""
        summed, first = np.append(0, np.cumsum(bank.envelope)), self.valid.argmax(1)
        ends = np.stack([first, first + self.valid.sum(1)])[:, :, None] - self.main[:, None] - later
        low, high = np.interp(ends, np.arange(len(summed)), summed)
        return high - low

    def loudness(
        self, residual: Complex[np.ndarray, "B P"], cell: float
    ) -> Float[np.ndarray, "B P"]:
        """A residual's local power, over the most that the window's level would explain."""
        local = uniform_filter1d(power(residual), int(LOCAL_CELLS * cell) | 1)
        return local / (OUTLIER_POWER * self.powers[:, :1].clip(1)).astype(np.float32)

    def trimmed(self, cell: float) -> Complex[np.ndarray, "B P"]:
        """The residual, turned down where it is loud, as where a payload adjoins."""
        return self.residual / self.loudness(self.residual, cell).clip(1)


class Fitter:
    """With `fixed` there is no carrier offset."""

    def __init__(self, bank: Bank, fixed: bool) -> None:
        self._bank, self._fixed, self._pursuit = bank, fixed, Pursuit(bank)
        self._most = int(np.clip(bank.cells / 3, 1, _MAX_TAPS))

    def __call__(
        self,
        block: Block,
        origins: np.ndarray,
        starts: np.ndarray,
        waveforms: np.ndarray,
        offsets: np.ndarray,
        is_hopeful: Callable[[Fits], np.ndarray] | None = None,
    ) -> Fits:
        """From peaks at `starts` in the segments at `origins`. The offset and the stretch are
        refined on one tap first, since more would imitate them, and then on all. Rows that are not
        hopeful with one tap are left out.
        """
        bank, stretches = self._bank, np.ones(len(starts))
        starts, sought, offsets = starts.copy(), offsets, offsets.copy()
        is_left = np.ones(len(starts), bool)

        def refine(rows: np.ndarray, most: int, tolerance: float) -> tuple[Fits, np.ndarray]:
            """A fit of so many taps and a Gauss-Newton step; and which rows have moved far."""
            place = origins[rows], waveforms[rows], offsets[rows], stretches[rows]
            samples, valid = self.segments(block, place[0], *place[2:])
            white = block.noise.whitened(samples)
            taps = self._pursuit(white, valid, place[1], starts[rows], block.noise, most)
            fits = self._described(taps, white, valid, *place)
            if is_hopeful and most == 1:
                kept = is_hopeful(fits)
                is_left[rows[~kept]] = False
                rows, fits, taps = rows[kept], fits.take(kept), Taps(*(each[kept] for each in taps))
            if not len(rows):
                return fits, rows
            later, turns, growth = self._step(fits, taps, sought[rows])
            middle = (fits.main + later + bank.centroid) * stretches[rows]
            offsets[rows] += turns * bank.bin
            stretches[rows] += growth * bank.bin
            starts[rows] = middle / stretches[rows] - bank.centroid
            fits.refined_offset = offsets[rows]
            return fits, rows[np.hypot(turns, growth / bank.cell / 2) > tolerance]

        moved = np.arange(len(starts))
        for _ in range(3):
            fits, moved = refine(moved, 1, OFFSET_STEP / 2)
            if not len(moved):
                break
        if not len(rows := np.flatnonzero(is_left)):
            return fits
        fits, moved = refine(rows, self._most, _SMALL_TURNS)
        if len(moved):
            fits.put(np.searchsorted(rows, moved), refine(moved, self._most, _SMALL_TURNS)[0])
        return fits

    def segments(
        self, block: Block, origins: np.ndarray, offsets: np.ndarray, stretches: np.ndarray
    ) -> tuple[Complex[np.ndarray, "B M P"], Float[np.ndarray, "B P"]]:
        """Without carrier offset and stretch; and which columns lie within the recording."""
        size, inside = self._bank.segment_size, block.inside
        columns = origins[:, None] + np.arange(size)
        valid = ((inside.start <= columns) & (columns < inside.stop)).astype(np.float32)
        samples = block.samples.take(columns, axis=1, mode="clip").transpose(1, 0, 2)
        samples = samples * (valid * phase_ramps(-offsets, 0, size, samples.dtype))[:, None]
        return _stretched(samples, 1 / stretches), valid

    def bursts(self, fits: Fits, gains: Complex[np.ndarray, "B M K"]) -> np.ndarray:
        """The templates through taps with those gains, as segments."""
        used = gains.any((0, 1))
        response = gains[..., used] @ self._bank.delay_ramps(fits.delays[:, used])
        return fft.ifft(response * self._bank.spectra[fits.waveform, None], overwrite_x=True)

    def subtract(self, block: Block, fits: Fits) -> None:
        """From the block's samples, in place."""
        size, inside = self._bank.segment_size, block.inside
        bursts = _stretched(self.bursts(fits, block.noise.coloured(fits.gains)), fits.stretch)
        bursts *= phase_ramps(fits.offset, 0, size, bursts.dtype)[:, None]
        for origin, burst in zip(fits.origin.tolist(), bursts, strict=True):
            low, high = max(origin, inside.start), min(origin + size, inside.stop)
            block.samples[:, low:high] -= burst[:, low - origin : high - origin]

    def _described(
        self, taps: Taps, white: np.ndarray, valid: np.ndarray, *place: np.ndarray
    ) -> Fits:
        # A little ridge keeps neighbouring taps from cancelling each other with large gains.
        triangle, used = taps.triangle.astype(complex), taps.triangle.shape[1]
        inverse = np.linalg.inv(gram(triangle) + 1e-2 * MIN_TAP_POWER * np.eye(used))
        gains = np.zeros_like(taps.projections)
        gains[..., :used] = taps.projections[..., :used] @ triangle.conj().mT @ inverse
        levels, rows = power(gains).sum(1), np.arange(len(gains))
        own, main = _own_taps(taps.delays, levels, self._bank.span)
        gains *= own[:, None]
        strongest, main = gains[rows, :, main], taps.delays[rows, main]
        _, beam, inside = self._pursuit.steered(taps.residual, valid, main, strongest)
        weights = beam.conj()[:, None]
        residual = weights @ taps.residual
        # A tap below the strongest one's sidelobes may only be the ringing of a filter.
        cells = (main[:, None] - taps.delays) / self._bank.cell
        least = np.maximum(MIN_TAP_POWER, 0.1 / (1 + cells**2)) * levels.max(1, keepdims=True)
        first = np.where(own & (levels > least), taps.delays, main[:, None]).min(1)
        ahead, count = self._pursuit.levels(white, valid, first, ahead=True)
        in_beam, overall = (
            (weights @ ahead @ beam[:, :, None])[:, 0, 0],
            np.einsum("bmm->bm", ahead).mean(1),
        )
        model = (weights @ gains[..., :used] @ taps.triangle @ taps.basis)[:, 0]
        # An early tap may have taken energy that a neighbour's turned out to explain.
        energies = power(weights @ taps.projections)[:, 0].astype(float) * own
        energies *= (np.vecdot(model, model).real / (energies.sum(1) + 1e-30)).clip(0, 1)[:, None]
        origins, waveforms, offsets, stretches = place
        return Fits(
            origins,
            waveforms,
            offsets,
            offsets.copy(),
            stretches,
            taps.delays,
            gains,
            main,
            first,
            taps.costs * own,
            energies,
            beam,
            model,
            residual[:, 0],
            valid,
            np.column_stack([inside.power, in_beam.real]).clip(0),
            np.column_stack([inside.dof, count]),
            np.maximum(in_beam.real, overall.real),
        )

    def _step(self, fits: Fits, taps: Taps, sought: np.ndarray) -> Float[np.ndarray, "3 B"]:
        """The most probable change of delay, turns and growth. The offset has a Gaussian prior of
        half a bin about the one `sought`. An effect that is not expected must be significant.
        """
        bank, size = self._bank, self._bank.segment_size
        times = (np.arange(size) - fits.main[:, None] - bank.centroid) * bank.bin
        information, gradient = normal_equations(
            fits.trimmed(bank.cell)[:, None],
            fits.model[:, None],
            times,
            taps.basis,
            fft.fftfreq(size),
            fits.valid,
        )
        most_growth = _MAX_CLOCK_ERROR / bank.bin
        prior = np.array([1 / bank.cell, 2, 2 / most_growth]) ** 2
        now = np.column_stack([0 * sought, fits.offset - sought, fits.stretch - 1]) / bank.bin
        information = information / fits.unit[:, None, None] + np.diag(prior)
        gradient = gradient / fits.unit[:, None] - prior * now
        covariance = np.linalg.inv(information)
        best = now + (covariance @ gradient[:, :, None])[:, :, 0]
        is_free = best**2 / 2 > PARAMETER_NATS * np.einsum("bii->bi", covariance)
        is_free[:, 0] = True
        is_free[:, 1] = (is_free[:, 1] | (sought != 0) | (bank.search > 0)) & (not self._fixed)
        is_free[:, 2] &= np.abs(best[:, 2]) > 0.05 * bank.envelope_cell  # or a wrong fringe
        pinned = 1e6 * ~is_free * np.einsum("bii->bi", information)  # back to their defaults
        information += pinned[:, :, None] * np.eye(3)
        step = np.linalg.solve(information, (gradient - pinned * now)[:, :, None])[:, :, 0]
        limits = np.array([bank.cell, 0.5, 2 * bank.cell])
        return np.where(is_free, step.clip(-limits, limits), -now).T


def _stretched(segments: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """In place, about their first column."""
    size = segments.shape[2]
    for row in np.flatnonzero(np.abs(stretches - 1) > 1e-12):
        for samples in segments[row]:
            samples[:] = np.append(resample(samples, stretches[row]), np.zeros(size))[:size]
    return segments


def _own_taps(
    delays: Float[np.ndarray, "B K"], levels: Float[np.ndarray, "B K"], span: float
) -> tuple[Bool[np.ndarray, "B K"], Int[np.ndarray, " B"]]:
    """The taps of the first one's burst, among those of its neighbours; and its strongest.

    It has the taps within `span` of the strongest, and the faint ones behind. A tap that follows
    closely on a stronger one of another burst is that one's echo: echoes trail, and seldom lead.
    """
    main = (levels * (np.abs(delays - delays[:, :1]) <= span)).argmax(1)
    behind = delays - np.take_along_axis(delays, main[:, None], 1)
    is_faint = levels < MAX_ECHO * np.take_along_axis(levels, main[:, None], 1)
    own = (levels > 1e-9 * levels.max(1, keepdims=True)) & (
        (np.abs(behind) < span) | ((behind > 0) & is_faint)
    )
    gaps = delays[:, :, None] - delays[:, None]
    others = ~own[:, None] & (levels[:, None] > levels[:, :, None])
    nearest = np.where(others, np.maximum(gaps, -3 * gaps), np.inf).min(2)
    return own & (nearest >= np.maximum(behind, -3 * behind)), main
