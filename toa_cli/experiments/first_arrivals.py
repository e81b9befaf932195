"""The receiver of `toa estimate`, as the experiments on positions and clocks use it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from toa_cli.experiments.base import Experiment, TrialGrid
from toa_cli.model.arrival import Arrival
from toa_cli.receiver.stream import REVISION, Receiver, Timer
from toa_cli.support.errors import require


@dataclass(frozen=True)
class FirstArrivals:
    """Times the first burst of a capture with each of one condition's methods."""

    sweep: TrialGrid
    false_alarm_rate: float

    @classmethod
    def for_run(cls, experiment: Experiment, sweep: TrialGrid) -> "FirstArrivals":
        """Checks the methods, and records the receiver among what decides the trials."""
        rate = experiment.settings.false_alarm_rate
        experiment.depends_on(false_alarm_rate=rate, receiver=REVISION)
        for name, method in sweep.condition.methods.items():
            require(
                len(method.variants) == 1,
                f"The receiver gives one answer, so {name} needs one rank or order. For JADE "
                "without its oracle, use jade-mdl.",
            )
        cls(sweep, rate)._receiver.check_length(sweep.condition.scenario.samples)
        return cls(sweep, rate)  # without a receiver, which each worker builds for itself

    def __call__(self, capture: np.ndarray, snr_db: float) -> list[Arrival | None]:
        """One for each method; None where no burst is found. The SNR only chooses the number of
        partitions, as it does in every experiment.
        """
        timers = self._timers[self.sweep.snr_db.index(snr_db)]
        blocks = self._receiver.scan([capture], timers, live=True)
        bursts = [burst for block in blocks for burst in block.bursts]
        return list(bursts[0].arrivals) if bursts else [None] * len(timers)

    @cached_property
    def _receiver(self) -> Receiver:
        scenario = self.sweep.condition.scenario
        return Receiver(
            [scenario.signal.waveform()], scenario.array.antennas, self.false_alarm_rate
        )

    @cached_property
    def _timers(self) -> list[list[Timer]]:
        methods: Any = self.sweep.condition.methods.values()
        array = self.sweep.condition.scenario.array
        return [
            [self._receiver.timer(method, array, count) for method in methods]
            for count in self.sweep.partitions
        ]
