"""The first path's delay near the first peak: fitted if its echoes are few, else their onset."""

from dataclasses import dataclass, replace

import numpy as np

from toa_cli.fitting import first_path
from toa_cli.fitting.algebra import power
from toa_cli.receiver.responses.gaps import FilledSweep
from toa_cli.receiver.responses.local_fit import (
    CELLS_AFTER,
    CELLS_BEFORE,
    MAX_PATHS,
    LocalFit,
    droop,
    fit_near,
)
from toa_cli.receiver.responses.onset import Onset, estimate_onset
from toa_cli.receiver.responses.profile import MAIN_LOBE_CELLS, Profile, taper
from toa_cli.receiver.responses.sweep import Sweep

# A fit can tell at most so many paths apart, within so many cells behind the first peak.
_MAX_CLOSE_PATHS, _CLOSE_CELLS = 3, 3
# A complete fit leaves at most a multiple of the noise, plus a share of the energy near the peak.
# One or two paths cannot overfit, so they may leave the larger share.
_MAX_RESIDUAL_OVER_NOISE, _MAX_RESIDUAL_SHARE, _MAX_RESIDUAL_SHARE_OF_TWO = 3, 1e-4, 1e-3
_MAX_FIT_ERROR_CELLS = 1.0  # a larger standard error shows that two fitted paths have merged
# The share of a path's amplitude that may be distortion. It is small, since the filter is fitted,
# the residual counts as noise, and the dynamic range has ruled out the faintest paths.
_PRECURSOR = 0.005
_COST_PER_NAT = 0.3  # a model that costs so much more than the best is e times less likely
_MIN_MODEL_ODDS = 0.01  # less likely models do not widen the standard error
_MAX_DISAGREEMENT = 2.5  # standard errors of the onset, beyond which a delay contradicts it
_MAX_FIT_ERROR_RATIO = 1.5  # the fit is preferred up to this multiple of the onset's error
# Dense echoes hide an instrument's ripple. At 1 dB and one period across the band, its phase
# moves the pulse by about this many cells.
_RIPPLE_DELAY = 0.035
_PEAK_ERROR_CELLS = 0.5  # how far echoes typically move a peak of the profile
# A band rolls off if each end, of this share of its width, has under this share of the mean power.
_BAND_END_SHARE, _ROLL_OFF_POWER = 0.12, 0.1


@dataclass(frozen=True)
class FirstDelay:
    """In resolution cells. `doubt` is the probability that the truth is over a cell away."""

    delay: float
    std_error: float
    doubt: float
    is_sparse: bool  # a few discrete paths explain all that lies near the first peak
    model: LocalFit


def first_delay(
    sweep: Sweep,
    filled: FilledSweep,
    profile: Profile,
    peak: float,
    earliest: float,
    calibrated: bool,
) -> FirstDelay:
    """`peak` is the profile's first, and no path before `earliest` counts. A sweep is `calibrated`
    if a reference has been divided out.
    """
    models = _fit_models(sweep, filled, profile, peak)
    fitted = _fitted(models, profile, earliest)
    onset = _onset(sweep, filled, profile, peak, earliest)
    with_ripple = replace(onset, std_error=float(np.hypot(onset.std_error, _RIPPLE_DELAY)))
    if fitted and _beats_onset(fitted, with_ripple):
        return fitted
    std_error = (onset if calibrated else with_ripple).std_error
    if fitted and fitted.is_sparse:  # it may yet be right, so it lies within two standard errors
        std_error = max(std_error, abs(fitted.delay - onset.delay) / 2)
    return FirstDelay(max(onset.delay, earliest), std_error, 0.0, False, models[0])


def _fit_models(sweep: Sweep, filled: FilledSweep, profile: Profile, peak: float) -> list[LocalFit]:
    """Fits of the paths near the peak, the best first."""
    hann = taper(sweep.size) ** 2
    noise = profile.noise.mean / profile.antennas * (hann @ hann) / (sweep.weights @ sweep.weights)
    # Distant paths would leak past the taper through the gaps of a sweep, so they are subtracted.
    offsets = filled.delays - peak
    far = (offsets < -CELLS_BEFORE) | (offsets > CELLS_AFTER)
    near = sweep.values - filled.gains[:, far] @ sweep.waves(filled.delays[far])
    return fit_near(replace(sweep, values=near), peak, noise)


def _onset(
    sweep: Sweep, filled: FilledSweep, profile: Profile, peak: float, earliest: float
) -> Onset:
    """Where the echoes begin, if they are taken to be dense."""
    pulse = sweep.pulse * np.exp(droop(sweep)) if _rolls_off(sweep) else sweep.pulse
    pulse = replace(sweep, pulse=pulse).whole().pulse
    # A weak first path may have no peak of its own, and only lengthen the rise to a later one.
    start = min(peak, max(profile.rise(peak, profile.threshold) + MAIN_LOBE_CELLS, earliest))
    onset = estimate_onset(filled.spectrum, pulse, start, profile.noise.mean / profile.antennas)
    is_out_of_bounds = onset.delay < earliest - _MAX_DISAGREEMENT * onset.std_error
    return Onset(peak, _PEAK_ERROR_CELLS) if is_out_of_bounds else onset


def _beats_onset(fitted: FirstDelay, onset: Onset) -> bool:
    """Whether the fit is credible, and about as precise as the onset or more so."""
    model = fitted.model
    if (
        not fitted.is_sparse
        and abs(fitted.delay - onset.delay) > _MAX_DISAGREEMENT * onset.std_error
    ):
        return False
    # At one antenna a cluster of echoes can pass for a filter, but hardly at all of an array's.
    if fitted.is_sparse and model.log_filter.any() and len(model.sweep.values) > 2:
        return True
    # The onset knows nothing of the filter, whose dispersion blurs it too.
    return bool(
        fitted.std_error < _MAX_FIT_ERROR_RATIO * np.hypot(onset.std_error, model.dispersion)
    )


def _rolls_off(sweep: Sweep) -> bool:
    """Whether both ends of the band are so faint that a filter or a window must be the cause."""
    energy, x = power(sweep.values / sweep.pulse).sum(0), sweep.frequencies
    ends = [energy[side * x > 0.5 - _BAND_END_SHARE] for side in (-1, 1)]
    return all(len(end) and end.mean() < _ROLL_OFF_POWER * energy.mean() for end in ends)


def _fitted(models: list[LocalFit], profile: Profile, earliest: float) -> FirstDelay | None:
    """The best model's first path, unless that model is crowded or leaves much unexplained."""
    best = models[0]
    share = _MAX_RESIDUAL_SHARE_OF_TWO if best.paths <= 2 else _MAX_RESIDUAL_SHARE
    tolerated = _MAX_RESIDUAL_OVER_NOISE * best.noise + share * best.energy
    if best.paths == MAX_PATHS or best.residual > tolerated:
        return None
    delay, std_error, doubt = _first_of(best, profile, earliest)
    close = best.fit.used & (best.fit.delays < best.peak + _CLOSE_CELLS)
    if not std_error < _MAX_FIT_ERROR_CELLS or close.sum() > _MAX_CLOSE_PATHS:
        return None
    # Where the other models put the first path counts as error, by how likely each is.
    odds = np.exp([(best.cost - model.cost) / _COST_PER_NAT for model in models])
    shifts = [
        _first_of(model, profile, earliest)[0] - delay if chance > _MIN_MODEL_ODDS else 0
        for model, chance in zip(models[1:], odds[1:], strict=True)
    ]
    spread = np.nansum(odds[1:] * np.square(shifts)) / odds.sum() + best.dispersion**2
    return FirstDelay(
        delay, float(np.sqrt(std_error**2 + spread)), doubt, best.paths <= _MAX_CLOSE_PATHS, best
    )


def _first_of(model: LocalFit, profile: Profile, earliest: float) -> tuple[float, float, float]:
    """The delay, standard error and doubt of the first path that is within the dynamic range."""
    fit = model.with_residual_as_noise()
    detected = np.array([profile.at(delay) > profile.threshold for delay in fit.delays[0]])
    strengths = power(fit.gains[0]).sum(0)
    strong = strengths >= profile.depth * strengths[fit.used[0]].max()
    allowed = fit.used & detected & strong & (fit.delays >= earliest - 0.5)
    if not allowed.any():
        return np.nan, np.nan, np.nan
    first = first_path(fit, allowed, _PRECURSOR)
    return float(first.delay[0]), float(first.std_error[0]), float(first.doubt[0])
