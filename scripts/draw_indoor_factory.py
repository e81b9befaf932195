"""Draw the packaged `inf` set from 3GPP TR 38.901's indoor factory, with Sionna PHY.

The halls and the heights are those of the standard's calibration, table 7.8-7. The two halls
stand side by side in the set's coordinates.
"""

import argparse
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import c as light_speed

from toa_cli.channels.channel_set import ChannelSet, Scene
from toa_cli.channels.formats.native import write_native
from toa_cli.channels.sources import PACKAGED
from toa_cli.model.array import AntennaArray

CARRIER_HZ = 15e9
SPECIFICATION = "19.2"
# Each hall's lowest and highest corner, and the spacing of its lattice of base stations.
HALLS = {"SH": ((0, 0, 0), (300, 150, 10), 50), "DH": ((320, 0, 0), (440, 60, 10), 20)}
ARRAY_HEIGHT_M, TRANSMITTER_HEIGHT_M = 8.0, 1.5
ARRAY = AntennaArray()


def place(hall: str, links: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Arrays (sites, 3) that face along the hall, their headings, and the (sites, links, 3)
    transmitters: uniform over the floor within 60 degrees of boresight and two site spacings.
    """
    low, high, spacing = HALLS[hall]
    x, y = np.meshgrid(*(np.arange(low[i] + spacing / 2, high[i], spacing) for i in (0, 1)))
    arrays = np.stack([x.ravel(), y.ravel(), np.full(x.size, ARRAY_HEIGHT_M)], axis=1)
    facing = np.sign((low[0] + high[0]) / 2 - arrays[:, 0])
    sources = []
    for array, sign in zip(arrays, facing, strict=True):
        points = rng.uniform(low, high, (1000 * links, 3))
        points[:, 2] = TRANSMITTER_HEIGHT_M
        distances = np.linalg.norm(points - array, axis=1)
        seen = (sign * (points - array)[:, 0] >= distances / 2) & (distances <= 2 * spacing)
        sources.append(points[seen][:links])
    return arrays, np.where(facing > 0, 0, np.pi), np.stack(sources)


def draw(
    hall: str, arrays: np.ndarray, headings: np.ndarray, sources: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gains (links, antennas, paths), and delays (links, paths) counted from the direct path."""
    import torch  # type: ignore[import-not-found, unused-ignore]
    from sionna.phy.channel.tr38901 import InF, PanelArray

    def panel(rows: int, columns: int) -> Any:
        return PanelArray(rows, columns, "single", "V", "omni", CARRIER_HZ)

    def tensor(values: np.ndarray) -> Any:
        return torch.tensor(values, dtype=torch.float32)

    low, high, _ = HALLS[hall]
    receiver = panel(ARRAY.rows, ARRAY.columns)
    model = InF(
        CARRIER_HZ,
        panel(1, 1),
        receiver,
        "uplink",
        hall,
        hall_dimensions=tuple(map(float, np.subtract(high, low))),
        spec_version=SPECIFICATION,
    )
    still = tensor(0 * sources)
    turned = tensor(headings[:, None, None] * [1, 0, 0])
    model.set_topology(
        tensor(sources - low), tensor(arrays[:, None] - low), still, turned, still, los=True
    )
    gain, delay = (values.numpy() for values in model(1, 1.0))
    # The panel numbers its antennas down the columns.
    positions = receiver.ant_pos.numpy() * CARRIER_HZ / light_speed
    grid = AntennaArray(positions=tuple(map(tuple, positions))).as_grid()
    assert grid and grid[0].matches(ARRAY)
    gain = gain[:, 0, :, :, 0, :, 0].take(grid[1], axis=1).swapaxes(1, 2)
    return gain.reshape(-1, *gain.shape[2:]), delay.reshape(-1, delay.shape[-1])


def draw_set(seed: int, links: int) -> ChannelSet:
    """`links` transmitters for each base station of both halls."""
    import sionna.phy

    sionna.phy.config.seed, rng = seed, np.random.default_rng(seed)
    parts = []
    for hall in HALLS:
        arrays, headings, sources = place(hall, links, rng)
        each = (np.repeat(values, links, axis=0) for values in (arrays, headings))
        parts.append((*draw(hall, arrays, headings, sources), sources.reshape(-1, 3), *each))
    gain, excess, sources, arrays, headings = map(np.concatenate, zip(*parts, strict=True))
    used = gain.any(axis=(0, 1))
    return ChannelSet(
        gain[:, :, used].astype(np.complex64),
        excess[:, used] + np.linalg.norm(sources - arrays, axis=1)[:, None] / light_speed,
        None,
        None,
        receiver=np.arange(len(gain)) // links,
        carrier_hz=CARRIER_HZ,
        line_of_sight=np.ones(len(gain), dtype=bool),
        source_position_m=sources,
        array_position_m=arrays,
        boresight=np.cos(headings)[:, None] * [1, 0, 0],
        scene=Scene(np.array([hall[:2] for hall in HALLS.values()], float), ("hall",) * 2, sources),
        description=f"3GPP TR 38.901 V{SPECIFICATION} InF-SH and InF-DH, line of sight; "
        f"Sionna {version('sionna-no-rt')}, seed {seed}",
        element_positions_m=ARRAY.coordinates() * light_speed / CARRIER_HZ,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--links", type=int, default=10, help="for each of the 36 base stations")
    parser.add_argument("--out", type=Path, default=PACKAGED / "inf.h5")
    options = parser.parse_args()
    drawn = draw_set(options.seed, options.links)
    write_native(drawn, options.out, overwrite=True)
    print(f"{options.out}: {len(drawn.receiver)} links")
