"""The time of the first path, with a standard error that allows for what the fit cannot see.

Three things are uncertain. A fitted path ahead of the strongest may be noise, or the work of a
filter that is not known. The first path may be two, too close to resolve. And noise moves it.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from toa_cli.fitting.algebra import gram, power, times
from toa_cli.fitting.least_squares import Batch
from toa_cli.fitting.noise import unit_beams
from toa_cli.fitting.path_fit import PathFit

# A radio's filters give each path precursors of up to this share of its amplitude. Other
# distortion raises the template's own sidelobes.
PRECURSOR, _SIDELOBE_ERROR = 0.14, 0.25
# Only this share of either comes from another direction, except so many cells ahead. There the
# template covers whatever was sent before the burst.
_OTHER_DIRECTION, _REMOTE_CELLS = 0.3, 32
_STEEPNESS = 6.0  # A path's odds of being real are this power of its amplitude over the distortion.
_FRINGE = 0.7  # An echo can move the fit from the main lobe to a sidelobe of this height.
# A path one cell ahead is real as often as not at this p-value. Real paths are rarer with a
# power of their lead in cells, and below this share of the strongest path's amplitude.
_EARLY_PATH_P_VALUE, _LEAD_POWER, _FAINT_LEVEL = 0.0015, 3, 0.2
MAX_DOUBT = 0.2  # the highest probability of being over a cell off at which a time is trusted

# Where a hidden path may lie, and where the fitted one then would, in cells from the fitted one.
_SIDE = np.array([0.02, 0.05, 0.1, 0.17, 0.27, 0.4, 0.6, 0.85])
_PLACES = np.concatenate([[-2.0, -1.55, -1.15], -_SIDE[::-1], [0], _SIDE])
_CENTRE = int(np.abs(_PLACES).argmin())
_HIDDEN_POWERS = np.array([0.5, 0.05])  # The prior has these two shares of the strongest path's.
# So many hidden paths are expected in a cell: beside a lone path, and if another one was fitted
# within `_CROWDED_CELLS`. Ahead of the fitted path, that falls by e in every `_EARLY_CELLS`.
_DENSITY_ALONE, _DENSITY_AMONG_ECHOES, _CROWDED_CELLS, _EARLY_CELLS = 0.1, 3.0, 3, 0.5
# An equally strong neighbour is really a cluster, and moves a path by this much.
_NEIGHBOUR_BIAS_CELLS = 0.1
_PRECURSOR_SNR = 30.0  # A path as weak as a precursor counts with at most this SNR an antenna.
_BATCH_POINTS = 2**12  # The pulses at all the places then stay in the processor's cache.


@dataclass(frozen=True)
class FirstPath(Batch):
    """Delays and errors are in the pulse's unit."""

    delay: Float[np.ndarray, " B"]
    std_error: Float[np.ndarray, " B"]
    index: Int[np.ndarray, " B"]  # of the fitted path that it belongs to
    doubt: Float[np.ndarray, " B"]  # the probability that the truth is over a cell away


def first_path(
    fit: PathFit, paths: Bool[np.ndarray, "B K"] | None = None, precursor: float = PRECURSOR
) -> FirstPath:
    """The earliest credible one among `paths`, which are all the fit's unless given.

    Lower `precursor` if the pulse is known well, as after a calibration.
    """
    paths = fit.used if paths is None else paths & fit.used
    rows, cell = np.arange(len(paths)), fit.pulse.cell
    credibility = _credibility(fit, paths, precursor)
    index = np.where(credibility > 0.5, fit.delays, np.inf).argmin(1)
    delay = fit.delays[rows, index]
    # The curvature overstates it for paths that nearly coincide.
    variance = np.minimum(fit.covariance[rows, index, index], (cell / 2) ** 2)

    shifts = _onset_probabilities(fit, paths, index, np.sqrt(variance) / cell, precursor)
    # Each fitted path is the first if it is real and all before it are not.
    before = fit.delays[:, None, :] < fit.delays[:, :, None]
    firsts = credibility * np.where(before, 1 - credibility[:, None], 1).prod(2)
    shifts *= firsts[rows, index, None]
    firsts[rows, index] = 0
    probabilities = np.hstack([shifts, firsts])
    errors = np.hstack([np.tile(_PLACES, (len(rows), 1)), (fit.delays - delay[:, None]) / cell])
    doubt = (probabilities * (np.abs(errors) > 1)).sum(1)
    # A remote alternative widens the error bar as if a cell away, unless it is likely enough for
    # the arrival to be flagged.
    squares = np.where(doubt[:, None] > MAX_DOUBT, errors**2, np.minimum(errors**2, 1))
    spread = (probabilities * squares).sum(1) * cell**2
    neighbour, on_fringe = _effects_of_neighbours(fit, paths, index)
    spread += (
        (_NEIGHBOUR_BIAS_CELLS * precursor / PRECURSOR * neighbour) ** 2 + on_fringe
    ) * cell**2
    return FirstPath(delay, np.sqrt(variance + spread), index, np.maximum(doubt, on_fringe / 2))


def _effects_of_neighbours(
    fit: PathFit, paths: np.ndarray, index: np.ndarray
) -> tuple[Float[np.ndarray, " B"], Bool[np.ndarray, " B"]]:
    """The relative amplitude, up to 1, of the strongest close path from the same direction as the
    path `index`; and whether that path lies on a high sidelobe of another.
    """
    rows, pulse = np.arange(len(index)), fit.pulse
    distances = np.abs(fit.delays - fit.delays[rows, index, None])
    others = paths & (distances > 0)
    own, level = fit.white_gains[rows, :, index, None], fit.levels[rows, index, None] + 1e-150
    alike = power(unit_beams(own) @ fit.white_gains)[:, 0] / (fit.levels**2 + 1e-300)
    is_close = others & (distances < _CROWDED_CELLS * pulse.cell)
    neighbour = (is_close * alike * np.minimum(fit.levels / level, 1)).max(1)
    sidelobes = np.interp(distances, pulse.grid - pulse.grid[0], pulse.sidelobes)
    return neighbour, (others & (sidelobes > _FRINGE) & (fit.levels > PRECURSOR * level)).any(1)


def _credibility(fit: PathFit, paths: np.ndarray, precursor: float) -> Float[np.ndarray, "B K"]:
    """The probability that each path is real: 1 for the strongest, and 0 for any after it."""
    rows, main = np.arange(len(paths)), fit.strongest(paths)
    undistorted, credibility = _not_distortion(fit, main, precursor), np.zeros(paths.shape)
    credibility[rows, main], earliest = 1, fit.delays[rows, main]
    ahead = paths & (fit.delays < earliest[:, None])
    # From the strongest path backwards, each is weighed by its lead on the last credible one.
    for index in np.argsort(np.where(ahead, -fit.delays, np.inf)).T[: ahead.sum(1).max()]:
        delay = fit.delays[rows, index]
        lead = ((earliest - delay) / fit.pulse.cell).clip(0.5)
        level = fit.levels[rows, index] / (fit.levels[rows, main] + 1e-300)
        prior = _EARLY_PATH_P_VALUE * np.minimum(level / _FAINT_LEVEL, 1) / lead**_LEAD_POWER
        odds_of_noise = fit.p_values[rows, index] / (prior + 1e-300)
        real = ahead[rows, index] * undistorted[rows, index] / (1 + odds_of_noise)
        credibility[rows, index] += real
        earliest = np.where(real > 0.5, delay, earliest)
    return credibility


def _not_distortion(fit: PathFit, main: np.ndarray, precursor: float) -> Float[np.ndarray, "B K"]:
    """The probability that each path is more than what a radio makes of the stronger ones."""
    rows, pulse, levels = np.arange(len(main)), fit.pulse, fit.levels + 1e-150
    distances = np.abs(fit.delays[:, :, None] - fit.delays[:, None, :])  # [path, its cause]
    stronger = fit.used[:, None] & (levels[:, None, :] > levels[:, :, None])
    sidelobes = np.interp(distances, pulse.grid - pulse.grid[0], pulse.sidelobes) * stronger
    alike = np.maximum(*(_spanned_shares(g, stronger) for g in (fit.gains, fit.white_gains)))
    remote = (distances / pulse.cell / _REMOTE_CELLS).clip(_OTHER_DIRECTION, 1)
    causes = np.maximum(alike.clip(0)[:, :, None] ** 0.5, remote) * stronger * levels[:, None]
    distortion = np.maximum(
        precursor * causes.max(2), _SIDELOBE_ERROR * np.linalg.norm(sidelobes * causes, axis=2)
    )
    # Whitening turns down a strong path whose own distortion it nulls, and so inflates the rest.
    plain = np.linalg.norm(fit.gains, axis=1) + 1e-150
    floor = precursor * _OTHER_DIRECTION * plain[rows, main, None] / plain
    return expit(-_STEEPNESS * np.log(np.maximum(distortion / levels, floor) + 1e-300))


def _spanned_shares(gains: np.ndarray, others: Bool[np.ndarray, "B K K"]) -> np.ndarray:
    """(B, K): the share of each path's gains that lies in the directions of its `others`."""
    if gains.shape[1] == 1:
        return np.ones(others.shape[:2])
    products = gram(gains.mT)
    powers = np.einsum("bkk->bk", products).real + 1e-300
    cross = products * others
    loading = 0.01 * powers.max(1)[:, None, None, None] * np.eye(len(powers.T))
    normal = products[:, None] * others[:, :, None] * others[..., None] + loading
    return (
        np.vecdot(cross.conj(), np.linalg.solve(normal, cross.conj()[..., None])[..., 0]).real
        / powers
    )


def _onset_probabilities(
    fit: PathFit, paths: np.ndarray, index: np.ndarray, deviation: np.ndarray, precursor: float
) -> Float[np.ndarray, "B places"]:
    """The posterior of the first arrival over `_PLACES`, if the path `index` may hide another.

    The pair's gains are Gaussian and are integrated out. The hidden one comes either from the same
    direction, as a ground bounce nearly does, or with independent gains at the antennas.
    """
    rows, antennas = np.arange(len(index)), fit.gains.shape[1]
    overlaps, matches = _correlations_at_places(fit, index)
    near = np.abs(fit.delays - fit.delays[rows, index, None]) < _CROWDED_CELLS * fit.pulse.cell
    is_crowded = (paths & near).sum(1) > 1

    # Close paths may be a filter's work, so the pulse's shape is then trusted only up to some SNR.
    snr = (overlaps[:, _CENTRE, _CENTRE].real * fit.levels.max(1) ** 2).clip(1e-30)
    max_snr = np.where(is_crowded, _PRECURSOR_SNR * antennas / precursor**2, np.inf)
    trust = np.minimum(max_snr.clip(max=0.02 / np.finfo(fit.solution.basis.dtype).eps) / snr, 1)
    overlaps, matches = (values * trust[:, None, None] for values in (overlaps, matches))

    own, strongest = fit.levels[rows, index] ** 2, fit.levels[rows, fit.strongest(paths)] ** 2
    same_direction = unit_beams(fit.white_gains[rows, :, index, None]) @ matches
    log_odds = np.stack(
        [
            _pair_evidence(overlaps, family, own, share * strongest)
            for family in [same_direction] + [matches] * (antennas > 1)
            for share in _HIDDEN_POWERS
        ]
    )
    # The fitted path's place has a flat prior, of which a lone path takes up this width.
    width = np.sqrt(2 * np.pi) * (deviation / np.sqrt(trust)).clip(1e-6, 1)
    widths = np.minimum(np.gradient(_PLACES) / width[:, None], np.where(_PLACES == 0, 1, np.inf))
    lead = (_PLACES[:, None] - _PLACES).clip(0)  # [fitted, hidden]
    prior = np.gradient(_PLACES) * np.exp(-lead / _EARLY_CELLS) * (1 - np.eye(len(_PLACES)))
    density = np.where(is_crowded, _DENSITY_AMONG_ECHOES, _DENSITY_ALONE)
    peak = log_odds.max((0, 2, 3)).clip(0)
    pairs = np.exp(log_odds - peak[:, None, None]).mean(0) * prior
    pairs *= (density[:, None] * widths)[:, :, None]
    probabilities = np.triu(pairs).sum(2) + np.tril(pairs).sum(1)
    # At so high an SNR, the search would have found a path that is a whole cell ahead.
    probabilities[(trust < 1)[:, None] & (_PLACES < -1)] = 0
    probabilities[:, _CENTRE] += np.exp(-peak) + 1e-300
    return probabilities / probabilities.sum(1, keepdims=True)


def _correlations_at_places(fit: PathFit, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For pulses at `_PLACES` about the path `index`, with the other paths projected out: their
    (B, places, places) Gram matrix, and their (B, M, places) correlation with the whitened samples.
    """
    rows, solution, linear = np.arange(len(index)), fit.solution, 1 + fit.used.shape[1]
    delays = fit.delays[rows, index, None] + _PLACES * fit.pulse.cell
    others = solution.basis[:, :linear].copy()
    others[rows, 1 + index] = 0
    residual = times(fit.parameters.whitener, solution.residual)
    grams, matches = [], []
    for part in np.array_split(
        rows, min(len(rows) * others.shape[2] // _BATCH_POINTS + 1, len(rows))
    ):
        waves = fit.pulse.waves(delays[part].ravel()).reshape(len(part), len(_PLACES), -1)
        both = np.concatenate([others[part], waves], axis=1)
        weighted = (both.conj() * fit.parameters.weights[part, None]).mT
        grams.append(both @ weighted)
        matches.append(residual[part] @ weighted[:, :, linear:])
    products = np.concatenate(grams).astype(complex)
    normal, cross = products[:, :linear, :linear], products[:, :linear, linear:]
    loading = max(np.finfo(others.dtype).eps, 1e-9) * np.einsum("bkk->b", products).real + 1e-30
    projected = np.linalg.solve(normal + loading[:, None, None] * np.eye(linear), cross)
    overlaps = products[:, linear:, linear:] - cross.conj().mT @ projected
    own = fit.white_gains[rows, :, index, None] * overlaps[:, None, _CENTRE]
    return overlaps, np.concatenate(matches) + own


def _pair_evidence(
    overlaps: np.ndarray, matches: np.ndarray, first_power: np.ndarray, second_power: np.ndarray
) -> Float[np.ndarray, "B places places"]:
    """The log evidence of paths at each two places, over that of the first alone at the centre.

    `overlaps` is the places' Gram matrix, and `matches` (B, dimensions, places) their correlation
    with the samples. The powers are the prior's, summed over the dimensions.
    """
    dimensions = matches.shape[1]
    products = matches.mT @ matches.conj()
    energy, found = (np.einsum("bkk->bk", matrix).real for matrix in (overlaps, products))
    first, second = (dimensions / (p[:, None] + 1e-30) for p in (first_power, second_power))
    loaded = energy.clip(0) + first
    alone = found / loaded - dimensions * np.log(loaded)
    # The second path is fitted to what the first leaves.
    share = overlaps / loaded[:, :, None]
    novel = (energy[:, None] - power(share) * loaded[:, :, None]).clip(0) + second[:, :, None]
    left = found[:, None] - 2 * (share * products).real + power(share) * found[:, :, None]
    added = left / novel - dimensions * np.log(novel / second[:, :, None])
    return (alone - alone[:, _CENTRE, None])[:, :, None] + added
