"""The paths around a response's first peak, with the smooth filter that they share.

Loss, dispersion or an instrument's own filter reshapes every path, and a fit with a flat pulse then
splits each into several. So the fit is repeated with fewer paths and a filter, and the simplest
model that explains the response is kept. Delays are in resolution cells.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Float

from toa_cli.fitting import FrequencyPulse, PathFit, Segments, fit_paths
from toa_cli.fitting.algebra import power
from toa_cli.fitting.least_squares import refine, solve
from toa_cli.receiver.responses.sweep import Sweep

CELLS_BEFORE, CELLS_AFTER = 4, 8  # paths are fitted within this range of the first peak
MAX_PATHS = 8
_RESIDUAL_DELAYS = np.arange(-3, 3.1, 0.5)  # where the residual is measured, from that peak
_MIN_RESIDUAL_SHARE = 1e-6  # no model describes a measurement better than this
# A model's cost is the logarithm of its residual, plus these for each path and each term of its
# filter. So a further path must halve the residual.
_PATH_PENALTY, _TERM_PENALTY = np.log(2), np.log(2) / 4
_MAX_EXCESS_COST = 3 * _PATH_PENALTY  # paths are removed until a model costs so much over the best
_MAX_FILTER_STEPS = 6
_MAX_STEP = 0.5  # of a filter's coefficient in nepers or radians, and of a delay in cells
_MIN_STEP_GAIN = 0.1  # the iteration ends once a step removes less than this share of the residual
_REFIT_TOLERANCE_NATS = 3
_CLUSTER_CELLS, _MAX_CLUSTERS = 1.2, 3  # how far dispersion spreads a path, and for how many paths
_MIN_DROOP_NEPERS = 0.02  # a smaller mean droop counts as a flat pulse


@dataclass(frozen=True, eq=False)
class LocalFit:
    """One model of the response around the delay `peak`."""

    sweep: Sweep
    peak: float
    fit: PathFit  # a batch of one
    log_filter: Complex[np.ndarray, " n"]

    @property
    def paths(self) -> int:
        return int(self.fit.used.sum())

    @cached_property
    def energy(self) -> float:
        """The response's energy near the peak, over the noise at one delay and one antenna."""
        return self._near_peak(self.sweep.values)

    @cached_property
    def residual(self) -> float:
        """The residual's energy there, in the same unit."""
        return self._near_peak(self.fit.solution.residual[0])

    @property
    def noise(self) -> float:
        """What noise alone would leave there, in the same unit."""
        return float(len(_RESIDUAL_DELAYS) * len(self.sweep.values))

    @cached_property
    def cost(self) -> float:
        """The logarithm of what is unexplained, plus penalties for the paths and the filter."""
        left = self.residual + self.noise + _MIN_RESIDUAL_SHARE * self.energy
        weights = self.sweep.weights / self.sweep.weights.sum()
        coefficients = (_filter_terms(self.sweep).conj() @ (weights * self.log_filter)).real
        terms = np.minimum(coefficients**2 * self.energy / left, 1).sum()
        return float(np.log(left) + _PATH_PENALTY * self.paths + _TERM_PENALTY * terms)

    @property
    def dispersion(self) -> float:
        """The standard deviation of the filter's group delay across the band."""
        delays = np.gradient(self.log_filter.imag, self.sweep.frequencies) / (2 * np.pi)
        return float(np.sqrt(np.average(delays**2, weights=self.sweep.weights)))

    def with_residual_as_noise(self) -> PathFit:
        """The fit, judged against a noise level that includes the model's own error."""
        fit, excess = self.fit, max(self.residual / self.noise, 1)
        parameters = replace(fit.parameters, whitener=fit.parameters.whitener / np.sqrt(excess))
        return PathFit(
            fit.segments, fit.pulse, parameters, solve(fit.segments, fit.pulse, parameters)
        )

    def spectrum(self, paths: Bool[np.ndarray, " K"]) -> Complex[np.ndarray, "M size"]:
        """The sum of those paths, at every point of the grid."""
        paths, pulse = paths & self.fit.used[0], self.sweep.pulse * np.exp(self.log_filter)
        whole = replace(self.sweep, pulse=pulse / np.linalg.norm(pulse)).whole()
        return self.fit.gains[0][:, paths] @ whole.waves(self.fit.delays[0, paths])

    def _near_peak(self, rows: np.ndarray) -> float:
        weights = self.sweep.weights
        matches = (rows * weights) @ self.sweep.waves(self.peak + _RESIDUAL_DELAYS).conj().T
        noise = np.abs(self.fit.parameters.whitener[0, 0, 0]) ** -2
        return float(power(matches).sum() / (noise * weights.sum()))


def fit_near(sweep: Sweep, peak: float, noise: float) -> list[LocalFit]:
    """The models that were tried, the best first. `noise` is the variance of one value."""
    weights = sweep.weights
    # The fit takes the weights for inverse variances. This level makes its significances right.
    level = noise * (weights @ weights) / weights.sum()
    segments = Segments(sweep.values[None], weights[None], None, np.array([level]))
    max_paths = max(min(MAX_PATHS, len(weights) // 3), 1)
    models: list[LocalFit] = []
    for log_filter in (np.zeros(len(weights)), droop(sweep)):
        if not models or (models[0].paths > 1 and log_filter.any()):
            pulse = _pulse(sweep, peak, log_filter)
            fit = fit_paths(segments, pulse, np.array([peak]), max_paths=max_paths)
            models.append(LocalFit(sweep, peak, fit, log_filter + 0j))
    model = min(models, key=lambda model: model.cost)
    if model.paths < MAX_PATHS:  # otherwise the echoes are dense, and no filter explains them
        if model.log_filter.any():
            models.append(model := _with_best_filter(model))
        while model.paths > 1 and model.cost < min(m.cost for m in models) + _MAX_EXCESS_COST:
            models.append(model := _with_best_filter(_without_faintest(model)))
    # Dispersion splits a path into a cluster, which may not be undone one path at a time.
    flat = models[0]
    merged = _one_of_each_cluster(flat)
    if len(merged) < flat.paths and len(merged) <= _MAX_CLUSTERS:
        models.append(_with_best_filter(_refitted(flat, flat.log_filter, merged)))
    return sorted(models, key=lambda model: model.cost)


def droop(sweep: Sweep) -> Float[np.ndarray, " n"]:
    """The logarithm of the smooth magnitude that the response follows, if it falls from the
    centre outwards or from one end to the other. Otherwise zeros.

    Echoes ripple the logarithm about zero, and so leave this fit nearly alone.
    """
    x, energy = 2 * sweep.frequencies, power(sweep.values / sweep.pulse).sum(0)
    taper = np.cos(np.pi / 2 * x)
    terms = np.stack([np.ones(len(x)), x, x**2, x**4, np.log(taper)], axis=1)
    levels = np.log(energy + 1e-6 * energy.max()) / 2
    weights = (
        np.sqrt(sweep.weights) * sweep.pulse * np.maximum(energy, 0.01 * energy.mean()) ** 0.25
    )
    coefficients = np.linalg.lstsq(terms * weights[:, None], levels * weights)[0]
    even, outwards = terms[:, 2:] @ coefficients[2:], np.argsort(np.abs(x))
    even[outwards] = np.minimum.accumulate(even[outwards])  # what rises again is the channel's
    log_filter = even + coefficients[1] * x
    return (log_filter - log_filter.max()) * (
        np.average(log_filter.max() - log_filter, weights=taper) > _MIN_DROOP_NEPERS
    )


def _pulse(sweep: Sweep, peak: float, log_filter: np.ndarray) -> FrequencyPulse:
    reach = min(1, sweep.size / (CELLS_BEFORE + CELLS_AFTER + 2))  # the delays must not wrap round
    delays = (peak - reach * CELLS_BEFORE, peak + reach * CELLS_AFTER)
    return FrequencyPulse(sweep.pulse * np.exp(log_filter + 0j), sweep.frequencies, 1.0, delays)


def _filter_terms(sweep: Sweep) -> Complex[np.ndarray, "6 n"]:
    """Orthonormal polynomials: degrees 1 to 4 in the log magnitude, and 2 and 3 in the phase.

    A linear phase is a delay, so a path's delay is the filter's weighted mean group delay.
    """
    roots = np.sqrt(sweep.weights / sweep.weights.sum())
    powers = np.vander(2 * sweep.frequencies, 5, increasing=True)
    polynomials = np.linalg.qr(powers * roots[:, None])[0].T / roots
    return np.vstack([polynomials[1:], 1j * polynomials[2:4]])


def _refitted(model: LocalFit, log_filter: np.ndarray, delays: np.ndarray) -> LocalFit:
    fit = model.fit
    pulse = (
        fit.pulse if log_filter is model.log_filter else _pulse(model.sweep, model.peak, log_filter)
    )
    start = replace(fit.parameters, delays=delays[None], used=np.ones((1, len(delays)), bool))
    refined = PathFit(
        fit.segments, pulse, *refine(fit.segments, pulse, start, _REFIT_TOLERANCE_NATS)
    )
    return replace(model, fit=refined, log_filter=log_filter)


def _without_faintest(model: LocalFit) -> LocalFit:
    used = model.fit.used[0]
    kept = np.delete(model.fit.delays[0, used], model.fit.energies[0, used].argmin())
    return _refitted(model, model.log_filter, kept)


def _one_of_each_cluster(model: LocalFit) -> Float[np.ndarray, " clusters"]:
    """The delays of the paths that have no stronger one within `_CLUSTER_CELLS`."""
    used = model.fit.used[0]
    delays, levels = model.fit.delays[0, used], model.fit.levels[0, used]
    close = np.abs(delays[:, None] - delays) < _CLUSTER_CELLS
    return delays[~(close & (levels[:, None] < levels)).any(1)]


def _with_best_filter(model: LocalFit) -> LocalFit:
    """Gauss-Newton steps on the filter and the delays together, with the gains projected out."""
    terms, roots = _filter_terms(model.sweep), np.sqrt(model.sweep.weights)
    for _ in range(_MAX_FILTER_STEPS):
        fit, used = model.fit, model.fit.used[0]
        delays, gains = fit.delays[0, used], fit.gains[0][:, used]
        waves, slopes = fit.pulse.waves(delays, slopes=True).swapaxes(0, 1) * roots
        # Only the beams that hold a path respond to a change.
        beams, gains = np.linalg.qr(gains)
        residual = beams.conj().T @ fit.solution.residual[0] * roots
        changes = np.concatenate(
            [terms[:, None] * (gains @ waves), gains.T[..., None] * slopes[:, None]]
        )
        span = np.linalg.qr(waves.T)[0]
        changes = (changes - changes @ span.conj() @ span.T).reshape(len(changes), -1)
        normal, gradient = changes.conj() @ changes.T, changes.conj() @ residual.ravel()
        step = np.linalg.lstsq(normal.real, gradient.real, rcond=1e-8)[0]
        step *= _MAX_STEP / max(np.abs(step).max(), _MAX_STEP)
        tried = _refitted(
            model, model.log_filter + step[: len(terms)] @ terms, delays + step[len(terms) :]
        )
        gained = model.residual - tried.residual
        model = tried if gained > 0 else model
        if gained < _MIN_STEP_GAIN * (model.residual + model.noise):
            break
    return model
