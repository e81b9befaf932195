"""The first path's delay near the first peak: fitted if its echoes are few, else their onset."""

from dataclasses import dataclass, replace

import numpy as np

from toa_cli.fitting import first_path
from toa_cli.fitting.algebra import power
from toa_cli.receiver.responses.gaps import Filled
from toa_cli.receiver.responses.local_fit import (
    AFTER,
    BEFORE,
    MOST_PATHS,
    LocalFit,
    droop,
    fit_near,
)
from toa_cli.receiver.responses.onset import Onset, estimate_onset
from toa_cli.receiver.responses.profile import LOBE, Profile, taper
from toa_cli.receiver.responses.sweep import Sweep

_FEW, _CROWDED_CELLS = 3, 3  # paths within so many cells of the first, which can be told apart
_UNEXPLAINED = 1e-4  # share of the energy near the peak that a complete fit may leave
# The share of a path's amplitude that may be distortion. It is small, since the filter is fitted,
# the residual counts as noise, and the dynamic range has ruled out the faintest paths.
_PRECURSOR = 0.005
_RIVAL = 0.3  # difference in cost at which another model is e times less likely
_AGREEMENT = 2.5  # standard errors of the onset, within which a fit of many paths must lie
_FIT_PREFERRED = 1.5  # times the onset's standard error, up to which the fit is the better guess
# Dense echoes hide an instrument's ripple. At 1 dB and one period across the band, its phase
# moves the pulse by about this many cells.
_RIPPLE_DELAY = 0.035
_PEAK_ERROR = 0.5  # cells, by which echoes move a peak of the profile
_ROLLED_OFF = 0.1  # of the mean power, in the outer eighths of the band


@dataclass(frozen=True)
class FirstDelay:
    """In resolution cells. `doubt` is the probability that the truth is over a cell away."""

    delay: float
    std_error: float
    doubt: float
    is_sparse: bool  # a few discrete paths explain all that lies near the first peak
    model: LocalFit


def first_delay(
    sweep: Sweep, filled: Filled, profile: Profile, peak: float, earliest: float, calibrated: bool
) -> FirstDelay:
    """`peak` is the profile's first, and no path before `earliest` counts. A sweep is `calibrated`
    if a reference has been divided out.
    """
    hann = taper(sweep.size) ** 2
    noise = profile.noise.mean / profile.antennas * (hann @ hann) / (sweep.weights @ sweep.weights)
    # Through the gaps of a sweep, distant paths leak past the taper.
    offsets = filled.delays - peak
    far = (offsets < -BEFORE) | (offsets > AFTER)
    near = replace(
        sweep, values=sweep.values - filled.gains[:, far] @ sweep.waves(filled.delays[far])
    )
    models, pulse = fit_near(near, peak, noise), sweep.pulse
    if _rolls_off(sweep):
        pulse = pulse * np.exp(droop(sweep))
    pulse = replace(sweep, pulse=pulse).whole().pulse
    # A weak first path may have no peak of its own, and only lengthen the rise to a later one.
    start = min(peak, max(profile.rise(peak, profile.threshold) + LOBE, earliest))
    onset = estimate_onset(filled.spectrum, pulse, start, profile.noise.mean / profile.antennas)
    if onset.delay < earliest - _AGREEMENT * onset.std_error:  # that of paths outside the search
        onset = Onset(peak, _PEAK_ERROR)
    best, fitted = models[0], _fitted(models, profile, earliest)
    rippled = float(np.hypot(onset.std_error, _RIPPLE_DELAY))
    if fitted and _beats_onset(fitted, replace(onset, std_error=rippled)):
        return fitted
    std_error = onset.std_error if calibrated else rippled
    if fitted and fitted.is_sparse:  # it may yet be right, so it lies within two standard errors
        std_error = max(std_error, abs(fitted.delay - onset.delay) / 2)
    return FirstDelay(max(onset.delay, earliest), std_error, 0.0, False, best)


def _beats_onset(fitted: FirstDelay, onset: Onset) -> bool:
    """Whether the fit is credible, and about as precise as the onset or more so."""
    model = fitted.model
    if not fitted.is_sparse and abs(fitted.delay - onset.delay) > _AGREEMENT * onset.std_error:
        return False
    # At one antenna a cluster of echoes can pass for a filter, but hardly at all of an array's.
    if fitted.is_sparse and model.shape.any() and len(model.sweep.values) > 2:
        return True
    # The onset knows nothing of the filter, whose dispersion blurs it too.
    return bool(fitted.std_error < _FIT_PREFERRED * np.hypot(onset.std_error, model.dispersion))


def _rolls_off(sweep: Sweep) -> bool:
    """Whether both ends of the band are so faint that a filter or a window must be the cause."""
    energy, x = power(sweep.values / sweep.pulse).sum(0), sweep.frequencies
    ends = [energy[side * x > 0.38] for side in (-1, 1)]
    return all(len(end) and end.mean() < _ROLLED_OFF * energy.mean() for end in ends)


def _fitted(models: list[LocalFit], profile: Profile, earliest: float) -> FirstDelay | None:
    """The best model's first path, unless that model is crowded or leaves much unexplained."""
    best = models[0]
    tolerated = _UNEXPLAINED * (10 if best.paths <= 2 else 1)
    if best.paths == MOST_PATHS or best.residual > 3 * best.noise + tolerated * best.energy:
        return None
    delay, std_error, doubt = _first_of(best, profile, earliest)
    crowd = best.fit.used & (best.fit.delays < best.peak + _CROWDED_CELLS)
    if not std_error < 1 or crowd.sum() > _FEW:
        return None
    odds = np.exp([(best.cost - model.cost) / _RIVAL for model in models])
    shifts = [
        _first_of(model, profile, earliest)[0] - delay if chance > 0.01 else 0
        for model, chance in zip(models[1:], odds[1:], strict=True)
    ]
    spread = np.nansum(odds[1:] * np.square(shifts)) / odds.sum() + best.dispersion**2
    return FirstDelay(delay, float(np.sqrt(std_error**2 + spread)), doubt, best.paths <= _FEW, best)


def _first_of(model: LocalFit, profile: Profile, earliest: float) -> tuple[float, float, float]:
    """The delay, standard error and doubt of the first path that is within the dynamic range."""
    fit = model.with_residual_as_noise()
    heard = np.array([profile.at(delay) > profile.threshold for delay in fit.delays[0]])
    strengths = power(fit.gains[0]).sum(0)
    strong = strengths >= profile.depth * strengths[fit.used[0]].max()
    allowed = fit.used & heard & strong & (fit.delays >= earliest - 0.5)
    if not allowed.any():
        return np.nan, np.nan, np.nan
    first = first_path(fit, allowed, _PRECURSOR)
    return float(first.delay[0]), float(first.std_error[0]), float(first.doubt[0])
