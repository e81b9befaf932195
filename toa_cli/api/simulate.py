"""Simulated captures, for Python and for `toa simulate`."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from toa_cli.config.compose import compose_settings
from toa_cli.experiments.data import Data
from toa_cli.experiments.settings import Settings
from toa_cli.experiments.signal_keys import at_rate
from toa_cli.recordings.writer import write_recording
from toa_cli.simulation.long_capture import LongCapture, NetworkCapture
from toa_cli.simulation.network import Installation, NetworkSource
from toa_cli.support.errors import require
from toa_cli.support.tables import write_table
from toa_cli.support.typed import build, convert

log = logging.getLogger(__name__)
_KEYS = ("signal", "array", "dataset", "capture", "interference", "impairments", "seed")
_MAX_VALUES = 2**28  # antennas times samples that `simulate` returns: 4 GiB
_AXES = ["x_m", "y_m", "z_m"]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated capture and its truth."""

    samples: np.ndarray  # complex (antennas, samples), with noise of unit power
    true_delays: np.ndarray  # each burst's first path, in samples from the capture's start
    links: tuple[int, ...]  # each burst's link, as an index into the channel set
    template: np.ndarray  # the waveform that was sent, for `estimate`
    sample_rate_hz: float

    @property
    def link(self) -> int | None:
        """The first burst's link; None for a capture of noise alone."""
        return self.links[0] if self.links else None


def simulate(
    *overrides: str,
    link: int | None = None,
    snr_db: float = 20,
    sir_db: float = 0,
    samples: int | None = None,
    bursts: int = 1,
    config_dir: str | os.PathLike | None = None,
) -> Simulation:
    """Simulate what an array records, as `toa simulate` does.

    `overrides` may set signal, array, dataset, interference, impairments and seed. `link` is the
    index of a link of the channel set; without it, the seed draws one for each burst. The SNR and
    the SIR are in dB at one antenna, and `sir_db=math.inf` leaves the interferer out. `samples` is
    the length, by default 4,000 or as much more as the bursts need.

    >>> import toa_cli
    >>> made = toa_cli.simulate("array=ula4", "dataset=workshop", link=7, snr_db=30)
    >>> made.samples.shape, made.link, made.true_delays.round().tolist()
    ((4, 4000), 7, [1896.0])
    """
    request = SimulationRequest(
        [convert(str, override, "An override") for override in overrides],
        None if config_dir is None else Path(config_dir),
        convert(float, snr_db, "snr_db"),
        convert(float, sir_db, "sir_db"),
        None if samples is None else convert(int, samples, "samples"),
        convert(int, bursts, "bursts"),
    )
    capture = request.one_array(None if link is None else convert(int, link, "link"))
    scenario = capture.source.scenario
    require(
        scenario.array.antennas * capture.spacing.samples <= _MAX_VALUES,
        "That capture is too long to hold in memory. Write it to a file with toa simulate.",
    )
    return Simulation(
        np.hstack(list(capture.blocks())),
        np.array(capture.arrivals),
        tuple(capture.links),
        scenario.signal.waveform(),
        scenario.signal.sample_rate_hz,
    )


@dataclass(frozen=True)
class SimulationRequest:
    """What a user asks to have simulated."""

    overrides: Sequence[str]
    config_dir: Path | None
    snr_db: float
    sir_db: float
    samples: int | None
    bursts: int
    sample_rate_hz: float | None = None  # if not the signal's own

    def one_array(self, link: int | None) -> LongCapture:
        """Every burst over that link, or each over one that the seed draws."""
        settings = self._settings(self.overrides, _KEYS)
        source = Data(settings).trials(settings.scenario(), link)
        return LongCapture(source, self.snr_db, self.sir_db, self.samples, self.bursts)

    def network(self) -> NetworkCapture:
        """The scene of `experiment=positioning`, with the overrides."""
        overrides = ["experiment=positioning", *self.overrides]
        settings = self._settings(overrides, (*_KEYS, "positioning", "experiment"))
        installation = build(Installation, settings.positioning, "positioning")
        source = NetworkSource(Data(settings).trials(settings.scenario()), installation)
        return NetworkCapture(source, self.snr_db, self.sir_db, self.samples, self.bursts)

    def _settings(self, overrides: Sequence[str], keys: tuple[str, ...]) -> Settings:
        settings = compose_settings(list(overrides), self.config_dir, keys)
        signal = at_rate(settings.signal, self.sample_rate_hz)
        settings = replace(settings, signal=signal, snr_db=(self.snr_db,), sir_db=(self.sir_db,))
        scenario = settings.scenario()
        searched = scenario.signal.candidates()
        jammed = self.sir_db < math.inf and scenario.interference.sends_others(scenario.signal)
        if len(searched) > 1 and jammed:
            log.info(
                "The interferer sends another of the sequences that toa estimate searches. The "
                "true arrivals are those of signal.sequence=%d.",
                searched[0].sequence,
            )
        return settings


@dataclass(frozen=True)
class NetworkFiles:
    """Where a network's capture is written."""

    recordings: dict[int, Path]  # by anchor
    anchors: Path
    truth: Path

    @classmethod
    def in_folder(cls, folder: Path, capture: NetworkCapture) -> "NetworkFiles":
        recordings = {anchor: folder / f"array{anchor + 1}.h5" for anchor in capture.anchors}
        return cls(recordings, folder / "anchors.csv", folder / "truth.csv")

    @property
    def paths(self) -> list[Path]:
        return [*self.recordings.values(), self.anchors, self.truth]

    def write(self, capture: NetworkCapture) -> None:
        """The recordings, the anchors as they were surveyed, and each burst's time and place."""
        antennas, survey = capture.source.trials.scenario.array.antennas, capture.survey
        for anchor, path in self.recordings.items():
            blocks, rate_hz = capture.blocks(anchor), capture.source.sample_rate_hz
            write_recording(
                path, blocks, antennas, capture.spacing.samples, rate_hz, overwrite=True
            )
        anchors = pd.DataFrame(survey.position_m, columns=_AXES)
        anchors = anchors.assign(heading_deg=survey.heading_deg, tilt_deg=survey.tilt_deg)
        anchors = anchors.iloc[list(self.recordings)].dropna(axis="columns").round(6)
        anchors.insert(0, "anchor", [path.stem for path in self.recordings.values()])
        anchors.insert(1, "file", [path.name for path in self.recordings.values()])
        write_table(self.anchors, anchors, exact=True, overwrite=True)
        truth = pd.DataFrame(capture.tags_m, columns=_AXES).round(6)
        truth.insert(0, "sent_s", capture.sent_s)
        write_table(
            self.truth, truth.rename_axis("epoch").reset_index(), exact=True, overwrite=True
        )
