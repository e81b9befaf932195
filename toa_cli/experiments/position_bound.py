"""The position error bound: the Cramer-Rao bound on a tag's horizontal position.

Each clear link contributes the bound on its first path, with the anchor's errors added as noise.
A blocked link is late by an unknown amount, so it contributes nothing. The time of sending is
unknown. The bound holds for unbiased estimates; a solver that knows the walls, and that a blocked
link is never early, can still place a tag whose bound is infinite.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.constants import speed_of_light

from toa_cli.channels.frames import angles, array_axes, unit_vectors
from toa_cli.experiments.base import TrialGrid
from toa_cli.runs.job import Cell, Job, Values
from toa_cli.simulation.network import Installation, NetworkSource

TIMES, DIRECTIONS = "times", "times and directions"
# A prior of this standard deviation keeps a singular Fisher matrix invertible. A bound above
# _MAX_FINITE_BOUND_M is due to that prior, and is reported as infinite.
_PRIOR_DEVIATION_M = 1e4
_MAX_FINITE_BOUND_M = 100.0
_RANK_TOLERANCE = 1e-13  # eigenvalues below this share of the largest are rounding errors


@dataclass(frozen=True)
class LinkBound:
    """What one clear link can tell of the tag."""

    offset_m: Float[np.ndarray, "3"]  # from the anchor to the tag
    axes: Float[np.ndarray, "3 3"]  # rows: the array's boresight, left and up
    # Of the range in metres, and of the direction in radians of arc, sideways and upwards.
    covariance: Float[np.ndarray, "3 3"]

    def information(self, errors: Installation, directions: bool) -> Float[np.ndarray, "4 4"]:
        """The Fisher matrix of x, y, z and the time of sending, all in metres."""
        distance = np.linalg.norm(self.offset_m)
        towards = self.offset_m / distance
        azimuth, elevation = angles(self.axes @ towards)
        # Unit vectors across the line of sight, sideways and upwards.
        tangent_angles = np.array([[azimuth + np.pi / 2, azimuth], [0, elevation + np.pi / 2]])
        tangents = unit_vectors(*tangent_angles) @ self.axes
        # Derivatives of the range and the two angles by the position, and by heading and tilt.
        by_position = np.vstack([towards, tangents / distance])
        by_rotation = np.vstack([[0, 0], tangents @ np.cross([[0, 0, 1], self.axes[1]], towards).T])
        measured = slice(3 if directions else 1)
        covariance = (
            self.covariance
            + np.diag([errors.clock_error_ns * 1e-9 * speed_of_light, 0, 0]) ** 2
            + errors.position_error_m**2 * by_position @ by_position.T
            + np.radians(errors.heading_error_deg) ** 2 * by_rotation @ by_rotation.T
        )[measured, measured]
        jacobian = np.c_[by_position, [1, 0, 0]][measured]
        return jacobian.T @ np.linalg.solve(covariance, jacobian)


def principal_deviations_m(
    links: list[LinkBound], errors: Installation, directions: bool
) -> Float[np.ndarray, "2"]:
    """The bound's standard deviations along the minor and the major horizontal axis.

    They are infinite where the links do not fix the tag, and NaN where a link's bound is unknown.
    """
    fisher = sum((link.information(errors, directions) for link in links), np.zeros((4, 4)))
    if np.isnan(fisher).any():
        return np.full(2, np.nan)
    unknowns = [0, 1, 3] if errors.known_height else [0, 1, 2, 3]
    eigenvalues, axes = np.linalg.eigh(fisher[np.ix_(unknowns, unknowns)])
    eigenvalues[eigenvalues < _RANK_TOLERANCE * eigenvalues.max()] = 0
    eigenvalues += _PRIOR_DEVIATION_M**-2
    deviations = np.linalg.svd(axes[:2] / np.sqrt(eigenvalues), compute_uv=False)[::-1]
    return np.where(deviations < _MAX_FINITE_BOUND_M, deviations, np.inf)


@dataclass(frozen=True)
class BoundJob(Job):
    """`minor_m` and `major_m` are the `principal_deviations_m` of a trial."""

    sweeps: list[TrialGrid]
    sources: list[NetworkSource]

    def cells(self) -> list[Cell]:
        return [
            {**cell, "measurements": measurements}
            for sweep in self.sweeps
            for cell in sweep.cells("bound", [{}])
            for measurements in (TIMES, DIRECTIONS)
        ]

    def trial(self, index: int) -> Values:
        deviations = []
        for sweep, source in zip(self.sweeps, self.sources, strict=True):
            network, tag = source.network, source.placement(index).tag
            receptions = source.receptions(index, source.survey(index))
            to_metres = np.array([speed_of_light / source.sample_rate_hz, 1, 1])
            knows_headings = np.isfinite(network.heading_rad).all()
            axes = array_axes(np.nan_to_num(network.heading_rad), -np.nan_to_num(network.tilt_rad))
            for snr, sir in ((snr, sir) for snr in sweep.snr_db for sir in sweep.sir_db):
                links = [
                    LinkBound(
                        network.points_m[tag] - network.anchors_m[anchor],
                        axes[anchor],
                        reception.first_path_covariance(snr, sir) * np.outer(to_metres, to_metres),
                    )
                    for anchor, reception in receptions.items()
                    if network.clear[tag, anchor]
                ]
                times, both = (
                    principal_deviations_m(links, source.installation, directions)
                    for directions in (False, True)
                )
                deviations += [times, both if knows_headings else np.full(2, np.nan)]
        minor, major = np.transpose(deviations)
        return {"minor_m": minor, "major_m": major}
