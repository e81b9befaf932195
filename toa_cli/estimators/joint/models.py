"""The models of the room that one window is fitted with, and the average of their first delays."""

from typing import NamedTuple

import numpy as np

from toa_cli.estimators.joint.plane_waves import PlaneWaves
from toa_cli.estimators.joint.scattering import with_scattering
from toa_cli.fitting.first_delay import Moments, earliest_credible, first_delay
from toa_cli.fitting.laplace import TEMPERATURE, Solved, solve
from toa_cli.fitting.problem import Fit
from toa_cli.fitting.solver import find_paths, refine

_SCATTERING_PATHS = 9  # Scattering is tried if the fit has so many paths.
# A wall is tried if the standard error without one exceeds so many cells, or if the filter has
# ripple, which images mimic. It must explain so many nats.
_WALL_ERROR, _WALL_NATS = 0.008, 5.0
_IMAGE_ANGLE = 0.07  # Paths whose direction cosines differ by less may be a path and its image.
_WALL_PATHS = 0.7  # A fit with a wall has this share of `max_paths`, as each path has an image.


class RoomModel(NamedTuple):
    """Specular paths alone, or with scattering, or with a wall behind the array."""

    solved: Solved
    first: int  # the index of the first path
    delay: Moments
    cost: float  # minus the log of the model's evidence and its prior
    scattering: bool = False


def room_models(problem: PlaneWaves, fit: Fit, max_paths: int) -> list[RoomModel]:
    """Those that the window hints at, the likeliest first. `fit` is that of specular paths."""
    models = [plain := _model(problem, fit, 0)]
    if len(fit.paths) >= _SCATTERING_PATHS:
        delay, cost = with_scattering(problem, plain.solved, plain.first)
        models.append(plain._replace(delay=delay, cost=cost, scattering=True))
    uncertain = plain.delay.variance > (_WALL_ERROR * problem.subspace.cell) ** 2
    rippled = plain.solved.posterior.nuisances["ripple"].is_present
    is_flat = len(problem.manifold.axes) < 3  # with depth, an image has a direction of its own
    if (uncertain or rippled) and is_flat and plain.cost <= models[-1].cost:
        models.append(_with_wall(problem, plain.solved.fit, max_paths))
    return sorted((m for m in models if np.isfinite(sum(m.delay) + m.cost)), key=lambda m: m.cost)


def averaged(models: list[RoomModel]) -> Moments:
    """The first delay over those models, by their evidence."""
    costs = np.array([model.cost for model in models])
    odds = np.exp((costs.min() - costs) / TEMPERATURE)
    return Moments.of_mixture(odds, *np.transpose([model.delay for model in models]))


def _model(problem: PlaneWaves, fit: Fit, prior_cost: float) -> RoomModel:
    solved = solve(problem, fit)
    first = earliest_credible(solved)
    return RoomModel(solved, first, first_delay(solved, first), solved.posterior.cost + prior_cost)


def _with_wall(plain: PlaneWaves, fit: Fit, max_paths: int) -> RoomModel:
    """Starts from the fit's strongest paths, without those that look like images."""
    problem = PlaneWaves(plain.part, plain.manifold, plain.removed, wall=True)
    max_paths = round(_WALL_PATHS * max_paths)
    amplitudes = fit.amplitudes * ~fit.has_stronger_neighbour(plain.subspace.cell / 2, _IMAGE_ANGLE)
    kept = np.argsort(-amplitudes)[: min(np.count_nonzero(amplitudes), max_paths)]
    _, known, _, noise = fit.parameters
    start = problem.start(fit.paths[kept], amplitudes[kept], noise, known)
    walled = find_paths(problem, max_paths, refine(problem, start))
    assert walled is not None
    return _model(problem, walled, _WALL_NATS)
