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

BEFORE, AFTER = 4, 8  # cells about the first peak in which paths are fitted
_JUDGED = np.arange(-3, 3.1, 0.5)  # the delays about that peak at which the residual counts
MOST_PATHS = 8
_PRECISION = 1e-6  # share of the energy to which no model describes a measurement
_PATH_PRICE = np.log(2)  # a further path must halve the residual
_TERM_PRICE = _PATH_PRICE / 4  # of each term that a filter uses
_FILTER_STEPS = 6
_CLUSTER_CELLS, _MOST_CLUSTERS = 1.2, 3
_FLAT = 0.02  # nepers of droop that need no pulse of their own


@dataclass(frozen=True, eq=False)
class LocalFit:
    """One model of the response around the delay `peak`."""

    sweep: Sweep
    peak: float
    fit: PathFit  # a batch of one
    shape: Complex[np.ndarray, " n"]  # the logarithm of the filter

    @property
    def paths(self) -> int:
        return int(self.fit.used.sum())

    @cached_property
    def energy(self) -> float:
        """Of the response near the peak, in units of the noise at one delay and one antenna."""
        return self._near_peak(self.sweep.values)

    @cached_property
    def residual(self) -> float:
        """The same of what the fit leaves."""
        return self._near_peak(self.fit.solution.residual[0])

    @property
    def noise(self) -> float:
        """The same of noise alone."""
        return float(len(_JUDGED) * len(self.sweep.values))

    @cached_property
    def cost(self) -> float:
        """The logarithm of what is unexplained, plus the price of the paths and of the filter."""
        left = self.residual + self.noise + _PRECISION * self.energy
        weights = self.sweep.weights / self.sweep.weights.sum()
        sizes = (_filter_terms(self.sweep).conj() @ (weights * self.shape)).real
        terms = np.minimum(sizes**2 * self.energy / left, 1).sum()
        return float(np.log(left) + _PATH_PRICE * self.paths + _TERM_PRICE * terms)

    @property
    def dispersion(self) -> float:
        """The standard deviation of the filter's group delay across the band."""
        delays = np.gradient(self.shape.imag, self.sweep.frequencies) / (2 * np.pi)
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
        paths, pulse = paths & self.fit.used[0], self.sweep.pulse * np.exp(self.shape)
        whole = replace(self.sweep, pulse=pulse / np.linalg.norm(pulse)).whole()
        return self.fit.gains[0][:, paths] @ whole.waves(self.fit.delays[0, paths])

    def _near_peak(self, rows: np.ndarray) -> float:
        weights = self.sweep.weights
        matches = (rows * weights) @ self.sweep.waves(self.peak + _JUDGED).conj().T
        noise = np.abs(self.fit.parameters.whitener[0, 0, 0]) ** -2
        return float(power(matches).sum() / (noise * weights.sum()))


def fit_near(sweep: Sweep, peak: float, noise: float) -> list[LocalFit]:
    """The models that were tried, the best first. `noise` is the variance of one value."""
    weights = sweep.weights
    # The fit takes the weights for inverse variances. This level makes its significances right.
    level = noise * (weights @ weights) / weights.sum()
    segments = Segments(sweep.values[None], weights[None], None, np.array([level]))
    most, models = max(min(MOST_PATHS, len(weights) // 3), 1), []
    for shape in (np.zeros(len(weights)), droop(sweep)):
        if not models or (models[0].paths > 1 and shape.any()):
            pulse = _pulse(sweep, peak, shape)
            fit = fit_paths(segments, pulse, np.array([peak]), max_paths=most)
            models.append(LocalFit(sweep, peak, fit, shape + 0j))
    model = min(models, key=lambda model: model.cost)
    if model.paths < MOST_PATHS:  # otherwise the echoes are dense, and no filter explains them
        if model.shape.any():
            models.append(model := _with_best_filter(model))
        while model.paths > 1 and model.cost < min(m.cost for m in models) + 3 * _PATH_PRICE:
            models.append(model := _with_best_filter(_without_faintest(model)))
    # Dispersion splits a path into a cluster, which may not be undone one path at a time.
    flat = models[0]
    merged = _one_of_each_cluster(flat)
    if len(merged) < flat.paths and len(merged) <= _MOST_CLUSTERS:
        models.append(_with_best_filter(_refitted(flat, flat.shape, merged)))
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
    sizes = np.linalg.lstsq(terms * weights[:, None], levels * weights)[0]
    even, outwards = terms[:, 2:] @ sizes[2:], np.argsort(np.abs(x))
    even[outwards] = np.minimum.accumulate(even[outwards])  # what rises again is the channel's
    shape = even + sizes[1] * x
    return (shape - shape.max()) * (np.average(shape.max() - shape, weights=taper) > _FLAT)


def _pulse(sweep: Sweep, peak: float, shape: np.ndarray) -> FrequencyPulse:
    reach = min(1, sweep.size / (BEFORE + AFTER + 2))  # the delays must not wrap round
    delays = (peak - reach * BEFORE, peak + reach * AFTER)
    return FrequencyPulse(sweep.pulse * np.exp(shape + 0j), sweep.frequencies, 1.0, delays)


def _filter_terms(sweep: Sweep) -> Complex[np.ndarray, "6 n"]:
    """Orthonormal polynomials: degrees 1 to 4 in the log magnitude, and 2 and 3 in the phase.

    A linear phase is a delay, so a path's delay is the filter's weighted mean group delay.
    """
    roots = np.sqrt(sweep.weights / sweep.weights.sum())
    powers = np.vander(2 * sweep.frequencies, 5, increasing=True)
    polynomials = np.linalg.qr(powers * roots[:, None])[0].T / roots
    return np.vstack([polynomials[1:], 1j * polynomials[2:4]])


def _refitted(model: LocalFit, shape: np.ndarray, delays: np.ndarray) -> LocalFit:
    fit = model.fit
    pulse = fit.pulse if shape is model.shape else _pulse(model.sweep, model.peak, shape)
    start = replace(fit.parameters, delays=delays[None], used=np.ones((1, len(delays)), bool))
    refined = PathFit(fit.segments, pulse, *refine(fit.segments, pulse, start, 3))
    return replace(model, fit=refined, shape=shape)


def _without_faintest(model: LocalFit) -> LocalFit:
    used = model.fit.used[0]
    kept = np.delete(model.fit.delays[0, used], model.fit.energies[0, used].argmin())
    return _refitted(model, model.shape, kept)


def _one_of_each_cluster(model: LocalFit) -> Float[np.ndarray, " clusters"]:
    """The delays of the paths that have no stronger one within `_CLUSTER_CELLS`."""
    used = model.fit.used[0]
    delays, levels = model.fit.delays[0, used], model.fit.levels[0, used]
    close = np.abs(delays[:, None] - delays) < _CLUSTER_CELLS
    return delays[~(close & (levels[:, None] < levels)).any(1)]


def _with_best_filter(model: LocalFit) -> LocalFit:
    """Gauss-Newton steps on the filter and the delays together, with the gains projected out."""
    terms, roots = _filter_terms(model.sweep), np.sqrt(model.sweep.weights)
    for _ in range(_FILTER_STEPS):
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
        step *= 0.5 / max(np.abs(step).max(), 0.5)
        tried = _refitted(
            model, model.shape + step[: len(terms)] @ terms, delays + step[len(terms) :]
        )
        gained = model.residual - tried.residual
        model = tried if gained > 0 else model
        if gained < 0.1 * (model.residual + model.noise):
            break
    return model
