"""Trace the packaged halls with Sionna RT: `python scripts/trace_halls.py [NAME ...]`.

A packaged hall replaces its file in the package. A tuning hall is written to the current folder.
Rays leave the wall array for the floor grid, so by reciprocity the departure angles are the
array's angles of arrival.
"""

import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np
from halls import HALLS, TUNING_HALLS, Box, Hall
from tqdm import tqdm

from toa_cli.channels.channel_set import PATH_FIELDS, ChannelSet, Scene
from toa_cli.channels.formats.native import write_native
from toa_cli.channels.sources import PACKAGED
from toa_cli.support.errors import import_extra

DEPTH = 4
RAYS = 200_000
PATHS = 25  # specular ones; twice as many with those from behind
DIFFUSE_RAYS = 4000
DIFFUSE_PATHS = 60
EARLY_S = 10e-9  # diffuse paths are kept most densely this soon after the direct one
POINTS_PER_TRACE = 32
ANTENNA_HEIGHT_M = 1.2
CLEARANCE_M = 0.25
CONCRETE = ("hall", "floor", "pillar")
# Two triangles for each face of a box whose corners are numbered by their (x, y, z) bits.
FACES = [
    triangle
    for a, b, c, d in (
        (0, 1, 3, 2),
        (4, 6, 7, 5),
        (0, 4, 5, 1),
        (2, 3, 7, 6),
        (0, 2, 6, 4),
        (1, 5, 7, 3),
    )
    for triangle in ((a, b, c), (a, c, d))
]


def transmitter_grid(hall: Hall) -> np.ndarray:
    """Points above the ground and above each raised floor, clear of every solid."""
    shell, solids = hall.boxes[0], hall.boxes[1:]
    x, y = (np.arange(hall.grid_m / 2, shell.high[axis], hall.grid_m) for axis in (0, 1))
    plan = np.array(list(itertools.product(x, y)))
    levels = [(shell, 0.0), *((box, box.high[2]) for box in solids if box.kind == "floor")]
    points = np.concatenate(
        [
            np.insert(plan[_inside(plan, box, -CLEARANCE_M)], 2, z + ANTENNA_HEIGHT_M, axis=1)
            for box, z in levels
        ]
    )
    return points[~np.any([_inside(points, box, CLEARANCE_M) for box in solids], axis=0)]


def _inside(points: np.ndarray, box: Box, margin: float) -> np.ndarray:
    low, high = (np.array(corner[: points.shape[1]]) for corner in (box.low, box.high))
    return ((points > low - margin) & (points < high + margin)).all(axis=1)


def _build_scene(rt: Any, hall: Hall) -> Any:
    import mitsuba

    scene = rt.load_scene()
    scene.frequency = hall.carrier_hz
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    concrete, metal = (
        rt.ITURadioMaterial(name, name, thickness, scattering_coefficient=hall.scattering)
        for name, thickness in (("concrete", 0.3), ("metal", 0.01))
    )
    objects = []
    for index, box in enumerate(hall.boxes):
        corners = np.array(list(itertools.product(*zip(box.low, box.high, strict=True))), float)
        mesh = mitsuba.Mesh(f"box{index}", len(corners), len(FACES))
        parameters = mitsuba.traverse(mesh)
        parameters["vertex_positions"] = corners.ravel()
        parameters["faces"] = np.ravel(FACES).astype(np.uint32)
        parameters.update()
        material = concrete if box.kind in CONCRETE else metal
        objects.append(rt.SceneObject(mesh, name=f"box{index}", radio_material=material))
    scene.edit(add=objects)
    return scene


def _trace(
    rt: Any, scene: Any, array: np.ndarray, points: np.ndarray, depth: int, diffuse: bool = False
) -> np.ndarray:
    """Gain, delay, compass azimuth and elevation, stacked as (4, points, paths): of the specular
    paths, or of those that are scattered on their way.
    """
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.add(rt.Transmitter("array", position=array.tolist()))
    for index, point in enumerate(points):
        scene.add(rt.Receiver(f"point{index}", position=point.tolist()))
    paths = rt.PathSolver()(
        scene,
        max_depth=depth,
        samples_per_src=DIFFUSE_RAYS if diffuse else RAYS,
        diffuse_reflection=diffuse,
        refraction=False,
        seed=1,
    )
    gain, delay = paths.cir(normalize_delays=False, out_type="numpy")
    fields = (gain, delay, paths.phi_t.numpy(), np.pi / 2 - paths.theta_t.numpy())
    rays = np.stack([np.reshape(field, (len(points), -1)) for field in fields])
    if diffuse:
        scattered = (paths.interactions.numpy() == rt.InteractionType.DIFFUSE).any(axis=0)
        rays[0] *= scattered.reshape(len(points), -1)
    return rays


def _heard(rays: np.ndarray, heading: float, behind: bool) -> np.ndarray:
    """One link's paths, with the azimuth from boresight."""
    rays[2] = np.angle(np.exp(1j * (rays[2].real - heading)))
    return rays[:, (rays[1].real > 0) & (rays[0] != 0) & (behind | (np.cos(rays[2].real) > 0))]


def _strongest(rays: np.ndarray, count: int) -> np.ndarray:
    """One link's strongest distinct paths, by delay: (4, count)."""
    rays = rays[:, np.argsort(-np.abs(rays[0]), kind="stable")]
    # A reflection on the seam of two triangles is reported by both.
    key = rays[1:].real * [[1e9], [1], [1]]
    same = (np.abs(key[:, :, None] - key[:, None, :]) < 1e-4).all(axis=0)
    rays = rays[:, ~np.tril(same, -1).any(axis=1)][:, :count]
    return np.pad(rays[:, np.argsort(rays[1].real)], ((0, 0), (0, count - rays.shape[1])))


def _thinned(rays: np.ndarray) -> np.ndarray:
    """(4, DIFFUSE_PATHS) that stand for one link's thousands of diffuse paths.

    Keeping the strongest would lose most of their power. So the paths are cut, by delay, into
    groups, and the middle one of each group takes the group's whole power.
    """
    rays = rays[:, np.argsort(rays[1].real)]
    power, excess = np.abs(rays[0]) ** 2, rays[1].real - rays[1, 0].real
    weight = power / (1 + excess / EARLY_S)
    place = (np.cumsum(weight) - weight / 2) / weight.sum() * DIFFUSE_PATHS
    group = np.minimum(place.astype(int), DIFFUSE_PATHS - 1)
    kept = rays[:, np.abs(place - np.arange(0.5, DIFFUSE_PATHS)[:, None]).argmin(axis=1)]
    kept[0] *= np.sqrt(np.bincount(group, power, DIFFUSE_PATHS)) / np.abs(kept[0])
    return kept


def _links(rt: Any, scene: Any, hall: Hall, receiver: int, points: np.ndarray) -> list[np.ndarray]:
    """The (4, paths) that are kept between that receiver and each point."""
    position, heading_deg = hall.receivers[receiver]

    def heard(diffuse: bool) -> list[np.ndarray]:
        traced = _trace(rt, scene, np.array(position), points, DEPTH, diffuse).swapaxes(0, 1)
        return [_heard(rays, np.radians(heading_deg), hall.hears_behind) for rays in traced]

    links = [_strongest(rays, PATHS * (1 + hall.hears_behind)) for rays in heard(diffuse=False)]
    if not hall.scattering:
        return links
    scattered = map(_thinned, heard(diffuse=True))
    return [np.hstack(both) for both in zip(links, scattered, strict=True)]


def trace_hall(hall: Hall) -> ChannelSet:
    """The links with line of sight within 60 degrees of a receiver's boresight, or else, if the
    hall asks for it, every link that has a path.
    """
    rt = import_extra("sionna.rt", "raytrace")
    scene, grid = _build_scene(rt, hall), transmitter_grid(hall)
    rays: list = []
    receivers, sources, arrays, boresights, clear = [], [], [], [], []
    for receiver, (position, heading_deg) in enumerate(tqdm(hall.receivers, unit="receiver")):
        array, heading = np.array(position), np.radians(heading_deg)
        boresight = np.array([np.cos(heading), np.sin(heading), 0])
        in_view = (grid - array) @ boresight >= 0.5 * np.linalg.norm(grid - array, axis=1)
        seen = grid if hall.every_link else grid[in_view]
        direct = (_trace(rt, scene, array, seen, depth=0)[1].real > 0).any(axis=1)
        if not hall.every_link:
            seen, direct = seen[direct], direct[direct]
        links = []
        for points in np.array_split(seen, -(-len(seen) // POINTS_PER_TRACE)):
            links += _links(rt, scene, hall, receiver, points)
        reached = np.array([link[0].any() for link in links])
        seen = seen[reached]
        rays += itertools.compress(links, reached)
        clear.append(direct[reached])
        sources.append(seen)
        receivers += [receiver] * len(seen)
        arrays += [array] * len(seen)
        boresights += [boresight] * len(seen)
    gain, *real = np.stack(rays, axis=1)
    fields = (gain.astype(np.complex64), *(field.real.astype(np.float32) for field in real))
    return ChannelSet(
        **dict(zip(PATH_FIELDS, fields, strict=True)),
        receiver=np.array(receivers),
        carrier_hz=hall.carrier_hz,
        line_of_sight=np.concatenate(clear),
        source_position_m=np.concatenate(sources),
        array_position_m=np.array(arrays),
        boresight=np.array(boresights),
        scene=Scene(
            np.array([(box.low, box.high) for box in hall.boxes], dtype=float),
            tuple(box.kind for box in hall.boxes),
            grid,
        ),
        description=f"{hall.description}; Sionna RT {rt.__version__}, reflection depth {DEPTH}",
    )


if __name__ == "__main__":
    for hall_name in sys.argv[1:] or HALLS:
        traced_set = trace_hall((HALLS | TUNING_HALLS)[hall_name])
        write_native(
            traced_set,
            (PACKAGED if hall_name in HALLS else Path()) / f"{hall_name}.h5",
            overwrite=True,
        )
        print(f"{hall_name}: {len(traced_set.receiver)} links")
