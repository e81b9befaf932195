"""Each antenna's delay, gain and filter, from one averaged burst.

The filter is a FIR filter that all antennas share, plus a small one for each antenna. A burst says
nothing of frequencies that it does not hold, so plain least squares is ill-posed. The taps
therefore have a Gaussian prior that decays away from the main tap, and the prior's size and
length are those of highest marginal likelihood. Antennas that share one filter then pay nothing
for the freedom to differ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy.ndimage import uniform_filter1d

from toa_cli.receiver.calibration.alignment import advance, correlation_peaks
from toa_cli.receiver.calibration.averaging import LEAD_TAPS, TRAIL_TAPS, Frame
from toa_cli.receiver.condition.noise import LOADING
from toa_cli.receiver.fit.newton import NEWTON_STEPS
from toa_cli.receiver.fit.pursuit import LOCAL_CELLS, OUTLIER_POWER

_TAPS = np.arange(-LEAD_TAPS, TRAIL_TAPS + 1)
# Taps over which the prior's variance falls by 1/e, before and after the main tap.
_DECAYS = ((0.4, 0.4), (1, 1), (1, 3), (3, 3), (2, 8), (6, 20))
# The prior's sizes are tried as these SNRs of the filter's strongest mode.
_PRIOR_SNRS = np.append(0, np.logspace(-1, 13, 43))


@dataclass(frozen=True)
class Response:
    """Delays are in samples from the frame's column `lead`."""

    delays: Float[np.ndarray, " antennas"]
    gains: Complex[np.ndarray, " antennas"]
    taps: Complex[np.ndarray, "antennas taps"]  # of each filter, less the unit impulse
    lags: np.ndarray  # of those taps
    carrier_offset: float  # that was still in the frame
    snrs: Float[np.ndarray, " antennas"]  # the burst's energy over the residual's density

    def filters(self, offsets: Float[np.ndarray, " bins"]) -> Complex[np.ndarray, "antennas bins"]:
        """At these distances from the centre of the band, in cycles a sample."""
        return 1 + self.taps @ np.exp(-2j * np.pi * np.outer(self.lags, offsets))


class _Prior(NamedTuple):
    """A prior on the taps, in the coordinates that make it and the likelihood diagonal."""

    to_taps: Complex[np.ndarray, "taps modes"]
    strengths: Float[np.ndarray, " modes"]  # the energy that each mode puts into the samples


class _Regression:
    """Bayesian linear regression of samples on delayed copies of the template."""

    def __init__(
        self, copies: Complex[np.ndarray, "taps n"], weights: Float[np.ndarray, " n"]
    ) -> None:
        self._weighted, self._weights = copies.conj() * weights, weights
        gram, self._priors = self._weighted @ copies.T, []
        for before, after in _DECAYS:
            deviations = np.exp(-np.abs(_TAPS) / np.where(_TAPS < 0, before, after) / 2)
            used = deviations > 1e-5
            scaled = gram[np.ix_(used, used)] * np.outer(deviations[used], deviations[used])
            strengths, modes = np.linalg.eigh(scaled)
            to_taps = np.zeros((len(_TAPS), used.sum()), complex)
            to_taps[used] = deviations[used, None] * modes
            self._priors.append(_Prior(to_taps, np.maximum(strengths, 0)))

    def solver(self, rows: Complex[np.ndarray, "rows n"], least_noise: float) -> np.ndarray:
        """The (n, taps) matrix that takes samples to their taps' posterior mean, under the prior
        that explains these rows best. The noise level is fitted with it.
        """
        total, matched = (np.abs(rows) ** 2 @ self._weights).mean(), rows @ self._weighted.T
        best, samples = (np.inf, self._priors[0], np.zeros(0)), len(self._weights)
        for prior in self._priors:
            energies = (np.abs(matched @ prior.to_taps.conj()) ** 2).mean(axis=0)
            variances = _PRIOR_SNRS[:, None] / prior.strengths.max()
            shrinkage = variances / (1 + variances * prior.strengths)
            unexplained = np.maximum(total - shrinkage @ energies, 0) + least_noise * samples
            costs = samples * np.log(unexplained) + np.log1p(variances * prior.strengths).sum(1)
            if costs.min() < best[0]:
                best = costs.min(), prior, shrinkage[costs.argmin()]
        _, prior, shrinkage = best
        return self._weighted.T @ ((prior.to_taps.conj() * shrinkage) @ prior.to_taps.T)


def fit_response(frame: Frame, samples: Complex[np.ndarray, "antennas size"]) -> Response:
    """`samples` hold the burst at about the frame's column `lead`, at about no carrier offset."""
    centre, lags = frame.band.centre, _TAPS * frame.tap_spacing
    rows = slice(frame.inside.start + lags[0], frame.inside.stop + lags[-1])
    copies = advance(frame.sent, -lags, centre)[:, rows]
    sent, least_noise = frame.sent[rows], LOADING * np.mean(np.abs(frame.template) ** 2)

    model, offset, weights, regression = frame.sent, 0.0, np.ones(len(sent)), None
    for done in range(1, NEWTON_STEPS + 1):
        turned = frame.without_offset(samples, offset)
        delays, gains = correlation_peaks(turned, model, centre, LEAD_TAPS * frame.tap_spacing)
        aligned = advance(turned, delays, centre)[:, rows] / gains[:, None]
        shares = np.abs(gains) ** 2 / np.vdot(gains, gains).real
        mean = shares @ aligned

        regression = regression or _Regression(copies, weights)
        solver = regression.solver((mean - sent)[None], least_noise)
        common = (mean - sent) @ solver
        fitted = sent + common @ copies
        residual = mean - fitted
        if done < NEWTON_STEPS:
            # One Gauss-Newton step in the offset, with the filter free to follow it.
            slope = 2j * np.pi * frame.times[rows] * fitted
            free = (slope - slope @ solver @ copies) * weights
            step = np.vdot(free, mean - sent).real / max(np.vdot(free, slope).real, 1e-300)
            offset += np.clip(step, *np.array([-0.25, 0.25]) / len(frame.template))
            residual = residual - step * free / weights
            quiet = _quiet_weights(residual, frame, rows, least_noise)
            if np.abs(np.log(quiet / weights)).max() > 1:
                weights, regression = quiet, None
            model = np.pad(fitted, (rows.start, frame.size - rows.stop))

    assert regression is not None
    differences = aligned - mean
    own = differences @ regression.solver(differences * np.sqrt(shares)[:, None], least_noise)
    left = np.abs(aligned - fitted - own @ copies) ** 2 @ weights / weights.sum()
    snrs = np.vdot(fitted, fitted).real / np.maximum(left, least_noise)

    # A delay is where the correlation with the template peaks, so the filter holds none itself.
    model = np.pad(fitted, (rows.start, frame.size - rows.stop))
    (late,), (gain,) = correlation_peaks(model[None], frame.sent, centre, frame.tap_spacing)
    taps = np.hstack([(common + own + (lags == 0)) / gain, -np.ones((len(own), 1))])
    return Response(delays + late, gains * gain, taps, np.append(lags - late, 0), offset, snrs)


def _quiet_weights(
    residual: np.ndarray, frame: Frame, rows: slice, least_noise: float
) -> Float[np.ndarray, " n"]:
    """Lower where the residual is loud, as it is where a payload or another preamble adjoins."""
    local = uniform_filter1d(np.abs(residual) ** 2, LOCAL_CELLS * frame.tap_spacing) + least_noise
    inside = slice(frame.inside.start - rows.start, frame.inside.stop - rows.start)
    return np.minimum(OUTLIER_POWER * np.median(local[inside]) / local, 1)
