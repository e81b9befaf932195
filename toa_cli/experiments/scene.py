"""The geometry of a channel set, as tables."""

import numpy as np
import pandas as pd

from toa_cli.channels.channel_set import Scene
from toa_cli.experiments.base import Experiment, Tables
from toa_cli.experiments.settings import Settings
from toa_cli.runs.runner import Runner
from toa_cli.support.errors import InputError


class SceneView(Experiment):
    """The active receiver is the one with the most usable links."""

    tables = ("points", "boxes")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        data = self.open_data()
        channels, links = data.channels, data.links(interferers=0)
        sources, arrays, scene = (
            channels.source_position_m,
            channels.array_position_m,
            channels.scene,
        )
        if sources is None or arrays is None:
            raise InputError("This channel set has no positions to draw. Try toa inspect.")
        receivers, counts = np.unique(channels.receiver[links], return_counts=True)
        seen = links[channels.receiver[links] == receivers[counts.argmax()]]
        roles = {
            "transmitter": scene.transmitters_m if scene else np.unique(sources, axis=0),
            "seen transmitter": sources[seen],
            "receiver": np.unique(arrays, axis=0),
            "active receiver": arrays[seen[:1]],
        }
        points = [
            pd.DataFrame(p, columns=["x_m", "y_m", "z_m"]).assign(role=r) for r, p in roles.items()
        ]
        self._tables = {"points": pd.concat(points).round(3)}
        if scene:
            self._tables["boxes"] = box_table(scene)

    def run(self, runner: Runner) -> Tables:
        return self._tables


def box_table(scene: Scene) -> pd.DataFrame:
    """Each box's lowest and highest corner, and its kind."""
    corners = [f"{axis}_{end}_m" for end in ("low", "high") for axis in "xyz"]
    boxes = pd.DataFrame(scene.boxes_m.reshape(-1, 6), columns=corners)
    return boxes.round(3).assign(kind=scene.box_kinds)
