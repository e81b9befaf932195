"""The result of a fit: delays, their covariance, the evidence, and the model error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Float

from toa_cli.fitting.algebra import power, times
from toa_cli.fitting.least_squares import (
    Batch,
    Parameters,
    Segments,
    Solution,
    covariance,
    path_energies,
)
from toa_cli.fitting.noise import local_power, noise_p_value, unit_beams
from toa_cli.fitting.pulses import Pulse, TimePulse

_UNFITTED_OFFSET = 0.1  # cycles over the burst by which a carrier offset that is held may be off


@dataclass(frozen=True)
class PathFit(Batch):
    """The paths of B segments, in no order. Each has up to K; `used` marks the real entries."""

    segments: Segments
    pulse: Pulse
    parameters: Parameters
    solution: Solution

    @property
    def delays(self) -> Float[np.ndarray, "B K"]:
        return self.parameters.delays

    @property
    def used(self) -> Bool[np.ndarray, "B K"]:
        return self.parameters.used

    @property
    def gains(self) -> Complex[np.ndarray, "B M K"]:
        """Of the pulse at unit energy."""
        return self.solution.gains

    @cached_property
    def white_gains(self) -> Complex[np.ndarray, "B M K"]:
        """With the interference taken out."""
        return self.parameters.whitener @ self.gains

    @cached_property
    def levels(self) -> Float[np.ndarray, "B K"]:
        """Each path's amplitude after whitening, for comparing the paths of one segment."""
        return np.linalg.norm(self.white_gains, axis=1)

    @cached_property
    def energies(self) -> Float[np.ndarray, "B K"]:
        """The energy over the noise that each path explains and no other could."""
        return path_energies(self.parameters, self.solution)

    @cached_property
    def p_values(self) -> Float[np.ndarray, "B K"]:
        """The probability that noise at one delay would explain as much as each path does."""
        return noise_p_value(self.segments, self.energies, self.used.sum(1, keepdims=True))

    @cached_property
    def covariance(self) -> Float[np.ndarray, "B parameters parameters"]:
        """Of the delays and, last, the carrier offset, if these paths are all that there are."""
        information, in_window = self.solution.information.copy(), self.segments.in_window
        if in_window is not None:
            held = ~self.parameters.offset_is_free
            information[:, -1, -1] += held * (in_window.sum(1) / _UNFITTED_OFFSET) ** 2
        return covariance(information, np.column_stack([self.used, np.ones(len(self.used), bool)]))

    def model(self, paths: Bool[np.ndarray, "B K"]) -> Complex[np.ndarray, "B M P"]:
        """The sum of those paths, without the carrier offset."""
        return times(self.gains * paths[:, None], self.solution.waves)

    def strongest(self, paths: Bool[np.ndarray, "B K"]) -> np.ndarray:
        """(B,): the index of the strongest among those paths."""
        return np.where(paths, self.levels, -1).argmax(1)

    def beams(self, paths: Bool[np.ndarray, "B K"]) -> Complex[np.ndarray, "B 1 M"]:
        """The antenna weights that best receive the strongest of those paths."""
        signature = np.take_along_axis(self.white_gains, self.strongest(paths)[:, None, None], 2)
        return unit_beams(signature) @ self.parameters.whitener

    def in_beam(
        self, paths: Bool[np.ndarray, "B K"], beams: np.ndarray | None = None
    ) -> Complex[np.ndarray, "2 B P"]:
        """The sum of those paths, and the residual, in that beam or in the given ones."""
        beam = self.beams(paths) if beams is None else beams
        model = times(beam @ (self.gains * paths[:, None]), self.solution.waves)
        return np.stack([model, times(beam, self.solution.residual)])[:, :, 0] * self.segments.valid

    def evidence(
        self, paths: Bool[np.ndarray, "B K"], beams: np.ndarray | None = None
    ) -> Float[np.ndarray, " B"]:
        """The log likelihood ratio, in nats, of the fit against one without those paths.

        In a recording either may have its own noise power at each time. Nothing is taken off
        for the parameters that were fitted. To compare two fits, give both the same `beams`.
        """
        model, residual = self.in_beam(paths, beams)
        if self.segments.in_window is None or not isinstance(self.pulse, TimePulse):
            weights = self.parameters.weights[:, None]
            model = self.parameters.whitener @ self.model(paths)
            return (power(model) * weights).sum((1, 2))
        without, left = (
            local_power(self.segments, self.pulse, power(self.pulse.in_band(rows)))
            for rows in (model + residual, residual)
        )
        floor = 1e-5 * without.max(1, keepdims=True) + 1e-30
        ratios = np.log((without + floor) / (left + floor))
        return np.vecdot(ratios, self.segments.valid).astype(float) / self.pulse.cell

    def model_error(self, paths: Bool[np.ndarray, "B K"]) -> Float[np.ndarray, " B"]:
        """The share of those paths' energy that the fit leaves beyond the noise.

        In a recording the noise is that of the quietest part of the segment. A filter, a gain
        step or clipping is no noise: all of it may fall where it misleads most.
        """
        model, residual = self.in_beam(paths)
        segments, left = self.segments, power(residual)
        if segments.in_window is None:
            excess = np.vecdot(left, self.parameters.weights) - (segments.valid > 0).sum(1)
            return excess.clip(0) / (np.vecdot(power(model), self.parameters.weights) + 1e-300)
        local = np.where(segments.valid > 0, local_power(segments, self.pulse, left), np.inf)
        # The least of a few dozen short averages is about a third of the mean.
        excess = np.vecdot(
            left - 3 * local.min(1, keepdims=True), segments.in_window * segments.valid
        )
        return excess.clip(0).astype(float) / (power(model).sum(1) + 1e-30)
