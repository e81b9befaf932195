"""What the network sees of one tile of delays: every quarter cell, the answers of many estimators.

Each estimator gives a level, a step to its nearest peak, and what its model leaves unexplained.

- **In delay**, generalised least squares fits a path while it nulls diffuse echoes: none, those on
  both sides, or only the later ones. Ahead of the first path the last kind gives noise alone,
  whatever the waveform's sidelobes.
- **In space**, Capon's spectrum nulls paths from other directions, at several diagonal loadings.
  Forward-backward averaging also parts paths from one direction, if the spectrum is symmetric.

Both are made from the pulse's own autocorrelation, so a lone path looks alike in any waveform.
"""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from toa_cli.estimators.posterior.matched_filter import FINE, MatchedFilter

# A tile is a grid of delays. The first path is sought at `SOUGHT`; the rest is context.
POSITIONS, SOUGHT, POSITIONS_PER_CELL = 36, slice(4, 28), 4
HOP = (SOUGHT.stop - SOUGHT.start) // 2  # outputs from one tile to the next
_LEAD, _REACH = 12, 44  # the outputs ahead of a position and behind it that its filters weigh
_TAPS = np.arange(-_LEAD, _REACH)
LOCAL = slice(_LEAD - 1, _LEAD + POSITIONS // 2 + 2)  # the outputs that span a tile
_CELL = 2 * FINE  # points of the autocorrelation

# The echoes that each filter nulls: from how many cells ahead and behind, and their level in dB.
_NULLED = (
    (np.inf, np.inf, 0),
    (1.0, 1.0, 20),
    (2.0, 2.0, 45),
    (np.inf, 0.3, 12),
    (np.inf, 0.3, 27),
    (np.inf, 0.3, 42),
    (np.inf, 0.8, 20),
    (np.inf, 0.8, 40),
)
_SKEW_FILTERS = [0, 6]
_ECHO_DECAY_CELLS = 4
_OUTPUT_ERROR = 1e-6  # the variance of rounding in the outputs, which bounds the filters' taps
# As shares of the largest eigenvalue: without forward-backward averaging, and with it.
_LOADINGS = 10 ** (-np.array([[0, 12, 24, 40], [12, 22, 34, 50]]) / 10)
_DIMENSIONS = 13  # of the space of a tile's pulses, in which Capon's spectrum is taken
_BEAMS, _BEAM_LOADING = 6, 0.01
_MAX_SNR, _CLEAN_STEPS = 1e7, 12
_MAX_STEP_CELLS = 0.5
_LOOK_AHEAD_OUTPUTS = (5, 13)
# Differences over an eighth of a cell: a pulse, its derivative, and half its second derivative.
_STENCIL = np.array([[0, -4, 32], [1, 0, -64], [0, 4, 32]])
_STENCIL_POINTS = np.array([-1, 0, 1]) * _CELL // 8
STEPS = 2 * len(_NULLED) + _LOADINGS.size


class Instrument(IntEnum):
    """What the data came from, which tells how far the pulse may differ from the known one."""

    RADIO = 0  # samples of a burst
    TAPS = 1  # an impulse response, whose band is its filter's
    SWEEP = 2  # a frequency response
    CALIBRATED = 3  # any of them, with the filter and the skew taken out


class Tiles(NamedTuple):
    """The network's input. `steps` are each estimator's distance to its peak, in cells."""

    features: Float[np.ndarray, "B positions features"]
    steps: Float[np.ndarray, "B positions steps"]


def output_count(tiles: int) -> int:
    return POSITIONS // 2 + len(_TAPS) - 1 + HOP * (tiles - 1)


def start_of_outputs(matched: MatchedFilter, earliest: np.ndarray) -> np.ndarray:
    """The first output's delay, if the first position that is sought lies at `earliest`."""
    return earliest + (-_LEAD - SOUGHT.start / 2) * matched.step


class FeatureMap:
    """The estimators for one pulse."""

    def __init__(self, matched: MatchedFilter) -> None:
        self._lone_path, self._period = cache(matched.lone_path), matched.size
        # There are two positions to an output, and each has its own taps.
        taps, tables = zip(*(_design(matched, half * FINE // 2) for half in (0, 1)), strict=True)
        self._taps = np.stack(taps, 1).reshape(len(_TAPS), -1).astype(np.complex64)
        self._step_table = tables[0]
        noise = matched.correlation(FINE * (_TAPS - _TAPS[:, None]))
        gains = taps[0][:, :, 0]
        self._noise_gains = np.vecdot(gains, noise @ gains, axis=0).real.astype(np.float32)
        asymmetry = np.abs(noise[0, :8].imag).max() + 1e-4
        self._about_pulse = np.r_[asymmetry, self._noise_gains[1:]]
        basis = matched.basis(LOCAL.stop - LOCAL.start)[:, -_DIMENSIONS:]
        outputs = FINE * (np.arange(LOCAL.start, LOCAL.stop) - _LEAD)
        pulses = _pulses(matched, outputs, FINE // 2 * np.arange(POSITIONS))
        self._basis = basis.astype("F")
        self._steering = (basis.T @ pulses.mT.reshape(len(outputs), -1)).conj().astype("F")

    def __call__(
        self,
        outputs: Complex[np.ndarray, "B M outputs"],
        instruments: np.ndarray | Instrument,
    ) -> Tiles:
        """`outputs` run from the tile's first to the search's last, with noise of variance 1."""
        outputs, snr = self._scaled(outputs)
        local, backward = (part[:, :, LOCAL] @ self._basis for part in (outputs, outputs.conj()))
        gram = local.conj().mT @ local
        # The Gram matrix as it is, and after forward-backward averaging.
        both = np.linalg.eigh(np.stack([gram, (gram + backward.conj().mT @ backward) / 2], 1))
        values, vectors = both[0][:, 0, ::-1].clip(1e-12), both[1][:, 0, :, ::-1].copy()
        noise_edge = np.sqrt(local.shape[1:]).sum() ** 2 / snr  # the largest eigenvalue of noise

        # The filters run on the strongest eigenbeams, each with its Wiener weight.
        count = min(_BEAMS, *local.shape[1:])
        powers, strongest = values[:, :count], values[:, :1]
        beams = local @ vectors[:, :, :count] * (powers + 1e-6 * strongest)[:, None] ** -0.5
        wiener = powers / (powers + noise_edge)
        balanced = wiener / (powers + _BEAM_LOADING * strongest + noise_edge)
        weights = np.stack([wiener / wiener[:, :1], balanced / balanced[:, :1]], 1).astype("f")
        windows = sliding_window_view(beams.conj().mT @ outputs, len(_TAPS), 2)
        fits = (windows.reshape(-1, len(_TAPS)) @ self._taps).reshape(
            len(outputs), count, POSITIONS, len(_NULLED), 3
        )

        in_delay, delay_steps = self._in_delay(fits, weights, snr.astype("f"))
        in_space, space_steps = self._in_space(both[0], both[1], noise_edge)
        steps = np.concatenate([delay_steps, space_steps], 2, dtype="f")
        overall = np.column_stack(
            [
                np.eye(len(Instrument))[np.broadcast_to(instruments, len(outputs))],
                np.broadcast_to(
                    _log(np.r_[local.shape[1], self._about_pulse]), (len(snr), len(_NULLED) + 1)
                ),
                _log(snr) - 2,
                _log(values.take([0, 1, 2, 4], 1, mode="clip") + 1 / snr) + 1,
            ]
        )
        parts = [
            *in_delay,
            *in_space,
            *_skew(beams, fits[:, :, :, _SKEW_FILTERS, :2]),
            _look_ahead(_profile(outputs) + 1 / snr),
            3 * steps,
            _compressed(np.diff(steps, axis=2)),
            np.broadcast_to(overall[:, None], (len(outputs), POSITIONS, overall.shape[1])),
        ]
        return Tiles(np.concatenate(parts, 2, dtype="f"), steps)

    def _scaled(self, outputs: np.ndarray) -> tuple[np.ndarray, Float[np.ndarray, "B 1"]]:
        """The tile's outputs as shares of the strongest path's, and that path's SNR.

        No filter nulls a path beyond its taps. If the strongest is there, CLEAN takes those paths
        out, and the sidelobes of what it leaves count as noise.
        """
        count, far = output_count(1), (LOCAL.start + LOCAL.stop) // 2 + _REACH
        profile = _profile(outputs[:, :, : self._period])
        strongest, noise = np.maximum(profile.max(1), 1), np.ones(len(outputs))
        tile = outputs[:, :, :count].astype("F")
        if len(rows := np.flatnonzero(profile.argmax(1) >= far)):
            left, lags = outputs[rows], np.arange(outputs.shape[2])
            pulse = self._lone_path(1 << len(lags).bit_length())
            for _ in range(_CLEAN_STEPS):
                peaks = far + _profile(left[:, :, far : self._period]).argmax(1)[:, None, None]
                left = left - np.take_along_axis(left, peaks, 2) * pulse[lags - peaks]
            sidelobes = _power(pulse[lags[LOCAL] - peaks[:, 0]]).max(1)
            noise[rows] += _profile(left[:, :, far : self._period]).max(1) * sidelobes
            tile[rows] = left[:, :, :count]
        snr = np.clip(strongest / noise, 1, _MAX_SNR)
        return tile * (strongest**-0.5).astype("f")[:, None, None], snr[:, None]

    def _in_delay(
        self,
        fits: Complex[np.ndarray, "B beams positions filters 3"],
        weights: Float[np.ndarray, "B 2 beams"],
        snr: Float[np.ndarray, "B 1"],
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Each filter's fit, summed over the beams as they are, and with the weak ones raised."""
        gain, slope, curvature = np.ascontiguousarray(np.moveaxis(fits, -1, 0))

        def pooled(terms: np.ndarray) -> np.ndarray:
            sums = (weights @ terms.reshape(*terms.shape[:2], -1).view("f")).view(terms.dtype)
            return sums.reshape(len(terms), 2, POSITIONS, -1).transpose(0, 2, 1, 3)

        noise = self._noise_gains / snr[:, :, None, None]
        level = pooled(_power(gain)) + 1e-3 * noise
        ratio, bend = (pooled(gain.conj() * term) * (1 / level) for term in (slope, curvature))
        spread = (pooled(_power(slope)) / level - _power(ratio)).clip(1e-6, 10)
        offsets = np.linspace(-_MAX_STEP_CELLS, _MAX_STEP_CELLS, len(self._step_table))
        steps = np.stack(
            [np.interp(ratio[..., k].real, r, offsets) for k, r in enumerate(self._step_table.T)],
            -1,
        ).astype("f")
        bend -= steps**2
        parts = [
            _log(level) + 1,
            np.arctan(level[:, :, :1] / (20 * noise)),
            _log(spread) + 1.5,
            *map(_compressed, (ratio.imag, bend.real, bend.imag)),
        ]
        flat = (len(fits), POSITIONS, -1)
        return [part.reshape(flat) for part in parts], steps.reshape(flat)

    def _in_space(
        self, values: np.ndarray, vectors: np.ndarray, noise_edge: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Capon's denominator, a quartic in the step from each position, and its first minimum."""
        values = values.clip(0)[..., None]
        loadings = values[:, :, -1:] * _LOADINGS[:, None] + noise_edge[:, :, None, None]
        weights = (loadings / (values + loadings)).astype("f")
        steering = (vectors.conj().mT @ self._steering).reshape(*values.shape[:3], 3, POSITIONS)
        u, du, ddu = steering.transpose(3, 0, 1, 4, 2)
        cross = (u.conj() * du) @ weights
        flat, steep, bent = (_power(part) @ weights + 1e-9 for part in (u, du, ddu))
        c1, c3 = 2 * cross.real, 2 * (du.conj() * ddu).real @ weights
        c2 = steep + 2 * (u.conj() * ddu).real @ weights
        step = np.full_like(flat, -0.8 / POSITIONS_PER_CELL)
        for _ in range(6):
            curvature = 2 * c2 + step * (6 * c3 + 12 * step * bent)
            slope = c1 + step * (2 * c2 + step * (3 * c3 + 4 * step * bent))
            step -= (slope / np.maximum(curvature, 1e-9)).clip(-0.15, 0.15)
            step = step.clip(-_MAX_STEP_CELLS, _MAX_STEP_CELLS)
        least = flat + step * (c1 + step * (c2 + step * (c3 + step * bent)))
        depths = (flat, 1 - flat, least, curvature, steep, flat - _power(cross) / steep)
        parts = [
            *(_log(depth.clip(1e-7)) + 0.5 for depth in depths),
            _compressed(cross.imag / steep),
        ]
        return [np.concatenate(part.swapaxes(0, 1), 2) for part in parts], np.concatenate(
            step.swapaxes(0, 1), 2
        )


def _design(matched: MatchedFilter, position: int) -> tuple[np.ndarray, np.ndarray]:
    """The (taps, filters, 3) that fit a path's gain, and that times its step and the square of it;
    and each filter's ratio of the first two, against a lone path's step.
    """
    outputs = FINE * _TAPS - position
    # A response repeats, and its late echoes must not be nulled where they fold back.
    delays = np.arange(outputs[0], min(outputs[-1], FINE * matched.size // 2), _CELL // 4) + 2
    delays = delays[delays > -FINE * matched.size // 2]
    echoes, cells = matched.correlation(outputs[:, None] - delays), delays / _CELL
    ahead, behind, level_db = np.transpose(_NULLED)[:, :, None]
    powers = 10 ** (level_db / 10) / 4 / (1 + np.abs(cells) / _ECHO_DECAY_CELLS)
    powers = powers * ((cells < -ahead) | (cells > behind))
    noise = matched.correlation(outputs[:, None] - outputs) + _OUTPUT_ERROR * np.eye(len(outputs))
    pulse = _pulses(matched, outputs, np.zeros(1, int))[:, 0]
    solved = np.linalg.solve(noise + (echoes * powers[:, None]) @ echoes.conj().T, pulse[None])
    root = np.linalg.cholesky(pulse.conj().T @ solved)
    taps = np.linalg.solve(root * np.einsum("fii->fi", root)[:, None], solved.conj().mT)

    reach = int(_MAX_STEP_CELLS * _CELL)
    lone = taps @ matched.correlation(outputs[:, None] - np.arange(-reach, reach + 1))
    ratios = (lone[:, 1] / lone[:, 0]).real.T
    ratios[reach:] = np.maximum.accumulate(ratios[reach:])
    ratios[reach::-1] = np.minimum.accumulate(ratios[reach::-1])
    return taps.transpose(2, 0, 1), ratios


def _pulses(matched: MatchedFilter, outputs: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(outputs, delays, 3): the Taylor series of a path's outputs in its delay."""
    return matched.correlation((outputs[:, None] - delays)[..., None] - _STENCIL_POINTS) @ _STENCIL


def _skew(
    beams: Complex[np.ndarray, "B M beams"], fits: Complex[np.ndarray, "B beams positions k 2"]
) -> list[np.ndarray]:
    """How each antenna's step scatters about the mean. Skew scatters it along the real axis alone,
    and an echo from another direction in a circle.
    """
    gain, slope = beams @ np.moveaxis(fits, -1, 0).reshape(2, *fits.shape[:2], -1)
    level, product = _power(gain), gain.conj() * slope
    total = level.sum(1, keepdims=True) + 1e-20
    scatter = (product - product.sum(1, keepdims=True) / total * level) * (1 / total)
    variance, pseudovariance = _power(scatter).sum(1), np.square(scatter).sum(1)
    real, imaginary = (
        np.abs(variance + side * pseudovariance.real) / 2 + 1e-12 for side in (1, -1)
    )
    mixed = pseudovariance.imag / (variance + 1e-12)
    parts = (_log(real / imaginary) * 2, _log((real - imaginary).clip(1e-7)) + 2, mixed)
    return [part.reshape(len(beams), POSITIONS, -1) for part in parts]


def _look_ahead(profile: Float[np.ndarray, "B outputs"]) -> Float[np.ndarray, "B positions 5"]:
    """The highest power soon after each position, anywhere after it and anywhere before it; and
    the lower quartile of the powers up to the tile's end.
    """
    levels = _log(profile.astype("f"))
    peaks = [maximum_filter1d(levels, n, origin=-(n // 2)) for n in _LOOK_AHEAD_OUTPUTS]
    peaks.append(np.maximum.accumulate(levels[:, ::-1], 1)[:, ::-1])
    peaks.append(np.maximum.accumulate(levels, 1))
    peaks.append(0 * levels + np.sort(levels[:, : LOCAL.stop], 1)[:, LOCAL.stop // 4, None])
    return np.stack(peaks, 2)[:, np.arange(POSITIONS) // 2 + _LEAD] + 1


def _profile(outputs: Complex[np.ndarray, "B M n"]) -> Float[np.ndarray, "B n"]:
    return np.vecdot(outputs, outputs, axis=1).real


def _power(values: np.ndarray) -> np.ndarray:
    return np.square(np.abs(values))


def _log(values: np.ndarray) -> np.ndarray:
    """About 1 for every 20 dB."""
    return np.log10(values) / 2


def _compressed(cells: np.ndarray) -> np.ndarray:
    """Linear within a hundredth of a cell, and logarithmic beyond."""
    return np.copysign(np.log1p(np.abs(cells) * 100), cells) / 3
