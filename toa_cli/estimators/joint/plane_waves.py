"""Paths that are plane waves, and the hardware that they all pass through.

    early = whitening skews (1 + gain errors) (1 + coupling) sum_p response_p waveform_p + noise

A waveform is the filtered template at the path's delay. Skew, each antenna's own delay, enters to
first order. A wall behind the array adds an image of each path. A flat array sees it in the same
direction, later by a common delay times the cosine of the angle to boresight.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from toa_cli.estimators.joint.manifold import Manifold
from toa_cli.fitting.problem import (
    RIDGE,
    Fit,
    Jacobian,
    Neighbours,
    Nuisance,
    Parameters,
    Problem,
    energy,
)
from toa_cli.fitting.whitening import EarlyPart

# Typical standard deviations: of the filter's quadratic term and of each other one; of the real or
# imaginary part of a gain error or the coupling; and of a skew, in cells.
_DROOP, _RIPPLE, _ANTENNA_ERROR, _SKEW = 0.02, 0.002, 0.035, 0.01
# Gain errors or skews are set free if ten times the typical size would explain so many times more
# than a new path.
_ADVANTAGE = 3.0
# An image's typical amplitude relative to its path, its delay at boresight in cells, and the
# standard deviation of that delay's logarithm.
_IMAGE_GAIN, _IMAGE_DELAY, _IMAGE_SPREAD = 0.4, 0.16, 0.6
# These limits on that logarithm and on the squared cosine keep an image apart from its path.
_IMAGE_RANGE, _GRAZING = 1.5, 0.05
_PATH_ENERGY = 0.5  # a path's prior energy, as a share of the early part's
_NEIGHBOUR_ANGLE = 0.06  # between the direction cosines at which a hidden path is tried


class PlaneWaves(Problem):
    """`removed` are the skews that were taken out of the window before it was whitened."""

    new_path_nats = 14.0  # Noise alone reaches about 10.

    def __init__(
        self,
        part: EarlyPart,
        manifold: Manifold,
        removed: Nuisance | None = None,
        wall: bool = False,
    ) -> None:
        super().__init__(part)
        self.manifold, self.removed, self.wall = manifold, removed, wall

    def evaluate(self, parameters: Parameters) -> Fit:
        paths, nuisances, precisions, noise = parameters
        subspace, delays = self.subspace, paths[:, 0]
        steering = self.steering(nuisances, paths[:, 1:])
        if self.wall:
            delays = np.concatenate([delays, delays + self._image_delays(parameters)])
        shape = np.concatenate([nuisances["droop"].values, nuisances["ripple"].values])
        series = shape @ subspace.filters.reshape(len(shape), -1)
        series = subspace.series + series.reshape(subspace.series.shape)
        signatures, terms = self.whitening @ steering, subspace.terms(delays)
        rays = _outer(signatures, terms @ series)
        if "skew" in nuisances:
            skewed = (self.whitening * self.skews_left(nuisances["skew"])) @ steering
            rays += _outer(skewed, terms @ subspace.derivative @ series)
        adjoint = rays.conj()
        normal = adjoint @ rays.T
        normal.flat[:: len(normal) + 1] += noise * precisions + RIDGE * normal[0, 0].real
        gains = lapack.zposv(normal, adjoint @ self.early.ravel())[1]
        residual = self.early - (gains @ rays).reshape(self.early.shape)
        left, penalty = energy(residual), precisions @ np.abs(gains) ** 2
        penalty += sum(n.values @ n.values / (2 * n.variance) for n in nuisances.values())
        cost = left + noise * penalty
        return Fit(parameters, gains, signatures, terms, series, residual, left, cost)

    def jacobian(self, fit: Fit) -> Jacobian:
        """Without the small effects of skew on the other columns, and of an image's direction on
        its delay.
        """
        paths, nuisances, precisions, _ = fit.parameters
        subspace, count, signatures = self.subspace, len(paths), fit.signatures.T
        responses = self.manifold.responses(paths[:, 1:])
        ray_terms, waves = fit.terms * fit.gains[:, None], fit.terms @ fit.series
        path_terms = self._by_path(ray_terms)
        waveforms, ray_slopes = (
            path_terms @ fit.series,
            ray_terms @ subspace.derivative @ fit.series,
        )
        slopes = self._by_path(ray_slopes)
        turned = (1j * axis[:, None] * responses for axis in self.manifold.phases.T)
        by_cosine = [(self.whitening @ self.received(nuisances, one)).T for one in turned]
        spatial = [signatures, *by_cosine, *[signatures] * (2 + 2 * self.wall)]
        temporal = [slopes, *[waveforms] * len(by_cosine), waves, 1j * waves]
        by_filter = fit.signatures @ (path_terms @ subspace.filters)
        dense = {"droop": by_filter[:1], "ripple": by_filter[1:]}
        if self.wall:
            later = self._image_delays(fit.parameters)
            dense["image"] = ((fit.signatures * later) @ ray_slopes[count:])[None]
        if "gains" in nuisances:
            # An antenna's gain error changes its own row of the signal, and no other.
            gains, ideal = 1 + _complex(nuisances["gains"]), responses @ waveforms
            coupled = self.received(nuisances, ideal) / gains[:, None]
            spatial += [self.whitening.T] * 2
            temporal += [coupled, 1j * coupled]
            by_coupling = (self.whitening * gains) @ (self.manifold.coupling_terms @ ideal)
            dense["coupling"] = np.concatenate([by_coupling, 1j * by_coupling])
        if "skew" in nuisances:
            rows = self.received(nuisances, responses) @ slopes
            by_skew = self.whitening.T[:, :, None] * rows[:, None]
            dense["skew"] = by_skew - by_skew.mean(0)
        flat, shared = np.zeros(paths.size), nuisances.values()
        priors = [np.full(len(n.values), 1 / (2 * n.variance)) for n in shared]
        return Jacobian(
            np.concatenate(spatial),
            np.concatenate(temporal),
            np.concatenate([*(dense[k] for k in nuisances if k != "gains"), fit.residual[None]]),
            np.concatenate([flat, precisions, precisions, *priors]),
            np.concatenate([flat, fit.gains.real, fit.gains.imag, *(n.values for n in shared)]),
        )

    def extended(self, fit: Fit | None) -> Parameters:
        """With the best match to the residual, or with the antennas' errors set free."""
        beams, norms = self._beams
        residual = fit.residual if fit else self.early
        match = np.abs(beams @ (residual @ self.subspace.matched).astype(beams.dtype))
        direction, delay = np.unravel_index(match.argmax(), match.shape)
        path = np.append(self.subspace.grid[delay], self.manifold.grid[direction])
        amplitude, noise = match[direction, delay] / norms[direction], self.noise(energy(residual))
        if fit is None:
            known = {"skew": self.removed} if self.removed else {}
            return self.start(path[None], np.array([amplitude]), noise, known)
        promised = max(match[direction, delay] ** 2, len(residual) * noise)
        if nuisances := self._with_antenna_errors(fit, noise, _ADVANTAGE * promised):
            return self.reweighted(fit)._replace(nuisances=nuisances)
        paths = np.vstack([fit.paths, path])
        precisions = self._precisions(paths, np.append(fit.amplitudes, amplitude))
        return Parameters(paths, fit.parameters.nuisances, precisions, noise)

    def start(
        self, paths: np.ndarray, amplitudes: np.ndarray, noise: float, known: dict[str, Nuisance]
    ) -> Parameters:
        """Those paths through an ideal filter, and the antennas' errors as far as `known`."""
        nuisances = known | {
            "droop": Nuisance.zeros(1, _DROOP),
            "ripple": Nuisance.zeros(len(self.subspace.filters) - 1, _RIPPLE),
        }
        if self.wall:
            nuisances["image"] = Nuisance.zeros(1, _IMAGE_SPREAD)
        return Parameters(paths, nuisances, self._precisions(paths, amplitudes), noise)

    def reweighted(self, fit: Fit) -> Parameters:
        precisions = self._precisions(fit.paths, fit.amplitudes)
        return super().reweighted(fit)._replace(precisions=precisions)

    def neighbours(self, fit: Fit, path: int, delays: np.ndarray) -> Neighbours:
        cosines, nuisances = len(self.manifold.axes), fit.parameters.nuisances
        steps = np.indices([5] * cosines).reshape(cosines, -1).T - 2
        steering = self.steering(nuisances, fit.paths[path, 1:] + _NEIGHBOUR_ANGLE * steps)
        chances, waves = np.exp(-np.abs(steps).sum(1) / 2), self.subspace.terms(delays) @ fit.series
        return Neighbours(self.whitening @ steering, chances / chances.sum(), waves)

    def gain_variances(self, fit: Fit, covariance: np.ndarray) -> np.ndarray:
        parts = covariance.diagonal()[fit.paths.size :][: 2 * len(fit.gains)]
        return parts.reshape(2, -1).sum(0)[: len(fit.paths)]

    def received(self, nuisances: dict[str, Nuisance], responses: np.ndarray) -> np.ndarray:
        """An ideal array's (antennas, paths) responses, after the coupling and the gain errors."""
        if "gains" not in nuisances:
            return responses
        first, second = _complex(nuisances["coupling"])
        leaked = self.manifold.coupling_terms @ responses
        coupled = responses + first * leaked[0] + second * leaked[1]
        return (1 + _complex(nuisances["gains"]))[:, None] * coupled

    def steering(self, nuisances: dict[str, Nuisance], directions: np.ndarray) -> np.ndarray:
        return self.received(nuisances, self.manifold.responses(directions))

    def skews_left(self, skew: Nuisance) -> np.ndarray:
        """Those still in the window, in samples. The true delay is the mean over the antennas."""
        left = skew.values - (self.removed.values if self.removed else 0)
        return left - left.mean()

    @cached_property
    def _beams(self) -> tuple[np.ndarray, np.ndarray]:
        """The unit beams on the grid of directions, and the norms that they had."""
        beams = self.whitening @ self.manifold.grid_responses
        norms = np.linalg.norm(beams, axis=0)
        return (beams / norms).conj().T.astype(np.complex64), norms

    def _with_antenna_errors(
        self, fit: Fit, noise: float, needed: float
    ) -> dict[str, Nuisance] | None:
        """The nuisances with gain errors or skews added, if one Gauss-Newton step in those alone
        explains the `needed` energy (a score test).
        """
        nuisances, antennas = fit.parameters.nuisances, len(self.early)
        if fit.residual_energy < needed:
            return None
        steering, adjoint = self.steering(nuisances, fit.paths[:, 1:]), self.whitening.conj().T
        terms = steering @ self._by_path(fit.terms * fit.gains[:, None])
        overlaps, residual = adjoint @ self.whitening, adjoint @ fit.residual
        best = None
        for kind in ("gains", "skew"):
            if kind in nuisances:
                continue
            is_skew = kind == "skew"
            typical = _SKEW * self.subspace.cell if is_skew else _ANTENNA_ERROR
            rows = (terms @ self.subspace.derivative if is_skew else terms) @ fit.series
            hessian, gradient = overlaps * (rows.conj() @ rows.T), np.vecdot(rows, residual)
            if is_skew:
                hessian, gradient = hessian.real, gradient.real
            hessian.flat[:: antennas + 1] += noise / (2 * (10 * typical) ** 2)
            errors = np.linalg.solve(hessian, gradient)
            if (explained := np.vdot(gradient, errors).real) > needed:
                count = antennas * (2 - is_skew)
                variance = max(energy(errors) / count, typical**2)
                needed, best = explained, {kind: Nuisance(np.zeros(count), variance, typical**2)}
        if best and "gains" in best:
            return best | nuisances | {"coupling": Nuisance.zeros(4, _ANTENNA_ERROR)}
        return best and nuisances | best

    def _precisions(self, paths: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """The inverse prior variances of the paths' gains, then of their images'.

        Without a prior, two close paths with huge opposite gains would stand in for everything
        that is not yet fitted.
        """
        signatures = self.whitening @ self.manifold.responses(paths[:, 1:])
        of_paths = np.vecdot(signatures.T, signatures.T).real / (_PATH_ENERGY * self.energy)
        if not self.wall:
            return of_paths
        return np.append(of_paths, 1 / ((_IMAGE_GAIN * amplitudes) ** 2 + 1e-12 / of_paths))

    def _image_delays(self, parameters: Parameters) -> np.ndarray:
        """In samples behind each path."""
        cosines = np.sqrt(np.maximum(1 - (parameters.paths[:, 1:] ** 2).sum(1), _GRAZING))
        scale = np.exp(
            min(max(parameters.nuisances["image"].values[0], -_IMAGE_RANGE), _IMAGE_RANGE)
        )
        return _IMAGE_DELAY * self.subspace.cell * scale * cosines

    def _by_path(self, rays: np.ndarray) -> np.ndarray:
        """Each path's row, plus its image's."""
        return rays[: len(rays) // 2] + rays[len(rays) // 2 :] if self.wall else rays


def _outer(signatures: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Each ray's signal as one row. An image has its path's signature."""
    by_path = waves.reshape(-1, signatures.shape[1], 1, waves.shape[1])
    return (signatures.T[:, :, None] * by_path).reshape(len(waves), -1)


def _complex(nuisance: Nuisance) -> np.ndarray:
    """Its values are the real parts, then the imaginary ones."""
    real, imaginary = nuisance.values.reshape(2, -1)
    return real + 1j * imaginary
