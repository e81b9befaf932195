"""The least-squares problem of plane waves, and the hardware that they all pass through.

    early = whitener (1 + gain errors) (1 + coupling) sum_p response_p waveform_p + white noise

A path's waveform is the filtered template at its delay. A wall behind the array adds an image of
each path. A flat array sees it in the same direction, later by a common delay times the cosine of
the angle to boresight.
"""

import numpy as np
from scipy.linalg import lapack

from toa_cli.estimators.joint.fit import Fit, Jacobian, energy
from toa_cli.estimators.joint.path_model import PathModel
from toa_cli.estimators.joint.tuning import Tuning

# This relative diagonal loading keeps the normal equations positive definite.
RIDGE = 1e-11
# One step moves a path's delay in samples, or a direction cosine, by no more than this.
MAX_MOVE = 0.3
# An image's delay is held in this range. A later one is a path like any other.
_IMAGE_DELAY_CELLS = (0.04, 0.75)
# This keeps the image of a grazing path apart from the path itself.
_MIN_SQUARED_COSINE = 0.05


class Problem:
    """The whitened early part of one window, under one model: with a wall or without.

    Two attributes change as the fit proceeds. `variances` holds the prior variance of each kind
    of hardware error. `noise` is the power of what is not yet explained, and at least 1.
    """

    def __init__(
        self, model: PathModel, tuning: Tuning, whitener: np.ndarray, early: np.ndarray, wall: bool
    ) -> None:
        self.model, self.tuning, self.whitener, self.early = model, tuning, whitener, early
        self.wall, self.noise = wall, 1.0
        self.typical_variances = {
            "gains": tuning.antenna_error**2,
            "coupling": tuning.antenna_error**2,
            "droop": tuning.droop**2,
            "ripple": tuning.ripple**2,
        }
        self.variances = dict(self.typical_variances)
        self._rays_a_path, self._energy = 1 + wall, energy(early)
        self._filters = model.filters.reshape(len(model.filters), -1)

    def evaluate(
        self,
        paths: np.ndarray,
        pulse_shape: np.ndarray,
        antenna_errors: np.ndarray | None,
        prior_precisions: np.ndarray,
    ) -> Fit:
        """The fit at these values of `Fit`'s first fields, with the best gains."""
        model, count, delays, copies = self.model, len(paths), paths[:, 0], self._rays_a_path
        responses, mixing = model.responses(paths[:, 1:]), self.whitener
        penalty = pulse_shape**2 @ self._shape_penalties()
        if antenna_errors is not None:
            mixing = mixing * (1 + antenna_errors[:-2])
            mixing = mixing + mixing @ model.leakage(antenna_errors[-2:])
            penalty += np.abs(antenna_errors) ** 2 @ self._antenna_penalties()
        if self.wall:
            later = (self.tuning.image_delay + pulse_shape[0]) * self._image_scales(paths)
            delays = np.concatenate([delays, delays + later])
        signatures, delay_terms = mixing @ responses, model.delay_terms(delays)
        series = model.series + (pulse_shape[1:] @ self._filters).reshape(model.series.shape)

        waves, adjoint = delay_terms @ series, signatures.conj().T
        in_time = (waves.conj() @ waves.T).reshape(copies, count, copies, count)
        normal = (in_time * (adjoint @ signatures)[:, None]).reshape(len(delays), -1)
        normal.flat[:: len(normal) + 1] += self.noise * prior_precisions + RIDGE * normal[0, 0].real
        matched = ((adjoint @ self.early) * waves.conj().reshape(copies, count, -1)).sum(2)
        gains = lapack.zposv(normal, matched.ravel())[1]

        path_terms = (delay_terms * gains[:, None]).reshape(copies, count, -1).sum(0)
        waveforms = path_terms @ series
        residual = self.early - signatures @ waveforms
        residual_energy = energy(residual)
        penalty += self.noise * prior_precisions @ np.abs(gains) ** 2
        return Fit(
            paths=paths,
            pulse_shape=pulse_shape,
            antenna_errors=antenna_errors,
            prior_precisions=prior_precisions,
            gains=gains,
            responses=responses,
            mixing=mixing,
            signatures=signatures,
            delay_terms=delay_terms,
            series=series,
            path_terms=path_terms,
            waveforms=waveforms,
            residual=residual,
            residual_energy=residual_energy,
            cost=residual_energy + penalty,
        )

    def reweighted(self, fit: Fit) -> Fit:
        """The same paths, under the present priors and the noise level that they leave."""
        self.noise = max(1, fit.residual_energy / self.early.size)
        precisions = self.prior_precisions(fit.paths, fit.gains[: len(fit.paths)])
        return self.evaluate(fit.paths, fit.pulse_shape, fit.antenna_errors, precisions)

    def moved(self, fit: Fit, step: np.ndarray) -> Fit:
        """The fit after a step in the Jacobian's parameters. The gains are solved for anew."""
        moves = step[: fit.paths.size].reshape(-1, len(fit.paths)).T
        paths = fit.paths + moves.clip(-MAX_MOVE, MAX_MOVE)
        paths[:, 0] = paths[:, 0].clip(*self.model.delay_range)
        step, errors = step[fit.paths.size + 2 * len(fit.gains) :], fit.antenna_errors
        if errors is not None:
            antennas = len(self.early)
            gains = step[:antennas] + 1j * step[antennas : 2 * antennas]
            errors = errors + np.append(gains, step[-4:-2] + 1j * step[-2:])
            step = step[2 * antennas : -4]
        shape, mean = fit.pulse_shape + step, self.tuning.image_delay
        shape[0] = min(max(shape[0] + mean, _IMAGE_DELAY_CELLS[0]), _IMAGE_DELAY_CELLS[1]) - mean
        return self.evaluate(paths, shape, errors, fit.prior_precisions)

    def jacobian(self, fit: Fit) -> Jacobian:
        """The signal's derivatives at this fit."""
        model, count, signatures = self.model, len(fit.paths), fit.signatures.T
        waves = fit.delay_terms @ fit.series
        slopes = (fit.delay_terms * fit.gains[:, None]) @ model.derivative @ fit.series
        by_cosine = [(fit.responses.T * (1j * axis)) @ fit.mixing.T for axis in model.phases.T]
        spatial = [signatures, *by_cosine, *[signatures] * (2 * self._rays_a_path)]
        by_delay = slopes.reshape(self._rays_a_path, count, -1).sum(0)
        temporal = [by_delay, *[fit.waveforms] * len(by_cosine), waves, 1j * waves]
        by_image_delay = np.zeros_like(self.early)
        if self.wall:
            by_image_delay = (fit.signatures * self._image_scales(fit.paths)) @ slopes[count:]
        dense = [by_image_delay[None], fit.signatures @ (fit.path_terms @ model.filters)]
        free, on_gains = np.zeros(fit.paths.size), self.noise * fit.prior_precisions
        penalties = [free, on_gains, on_gains, self._shape_penalties()]
        values = [free, fit.gains.real, fit.gains.imag, fit.pulse_shape]
        if fit.antenna_errors is not None:
            # An antenna's gain error changes its own row of the signal, and no other.
            errors, on_errors = fit.antenna_errors, self._antenna_penalties()
            ideal = fit.responses @ fit.waveforms
            leaked = model.coupling_terms @ ideal
            coupled = ideal + errors[-2] * leaked[0] + errors[-1] * leaked[1]
            by_coupling = (self.whitener * (1 + errors[:-2])) @ leaked
            spatial += [self.whitener.T] * 2
            temporal += [coupled, 1j * coupled]
            dense += [by_coupling, 1j * by_coupling]
            penalties[3:] = [*[on_errors[:-2]] * 2, penalties[3], *[on_errors[-2:]] * 2]
            values[3:] = [errors[:-2].real, errors[:-2].imag, fit.pulse_shape]
            values += [errors[-2:].real, errors[-2:].imag]
        dense.append(fit.residual[None])
        return Jacobian(*map(np.concatenate, (spatial, temporal, dense, penalties, values)))

    def hardware_columns(self, fit: Fit) -> dict[str, slice]:
        """Where the parameters of each kind of hardware error lie in the Jacobian."""
        start, columns = fit.paths.size + 2 * len(fit.gains), {}
        if fit.antenna_errors is not None:
            columns = {
                "gains": slice(start, start + 2 * len(self.early)),
                "coupling": slice(-4, None),
            }
            start += 2 * len(self.early)
        ripple = slice(start + 2, start + len(fit.pulse_shape))
        return columns | {"droop": slice(start + 1, start + 2), "ripple": ripple}

    def prior_precisions(self, paths: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The inverse prior variances of the rays' gains. An image's follows its path's gain.

        Without a prior, two close paths with huge opposite gains would stand in for everything
        that is not yet fitted.
        """
        signatures = self.whitener @ self.model.responses(paths[:, 1:])
        of_paths = np.linalg.norm(signatures, axis=0) ** 2 / self.tuning.path_energy / self._energy
        of_images = 1 / (np.abs(self.tuning.image_gain * gains) ** 2 + 1e-12 / of_paths)
        return np.concatenate([of_paths, of_images][: self._rays_a_path])

    def _image_scales(self, paths: np.ndarray) -> np.ndarray:
        """Each image's delay in samples, if that at boresight is one cell."""
        return self.model.cell * np.sqrt(
            np.maximum(1 - (paths[:, 1:] ** 2).sum(1), _MIN_SQUARED_COSINE)
        )

    def _shape_penalties(self) -> np.ndarray:
        variances = np.full(1 + len(self.model.filters), self.variances["ripple"])
        variances[:2] = self.tuning.image_delay_spread**2, self.variances["droop"]
        return self.noise / (2 * variances)

    def _antenna_penalties(self) -> np.ndarray:
        variances = np.full(len(self.early) + 2, self.variances["gains"])
        variances[-2:] = self.variances["coupling"]
        return self.noise / variances
