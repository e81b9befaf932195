"""A trial's receiver, calibrated from a simulated reference as `toa calibrate` would do it."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Int

from toa_cli.model.calibration import Calibration
from toa_cli.model.hardware import Hardware
from toa_cli.model.propagation import complex_noise
from toa_cli.receiver.calibration.measure import Reference, measure
from toa_cli.receiver.summary import Match
from toa_cli.simulation.scenario import Scenario

# The equaliser draws on so many samples beyond either end of a capture.
_GUARD_SAMPLES = 64
# The references' directions lie within these angles.
_MAX_AZIMUTH, _MAX_ELEVATION = np.radians([60, 45])
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False)
class CalibratedHardware(Hardware):
    """The hardware, followed by the correction that was measured for it."""

    calibration: Calibration

    def receive(
        self,
        copies: Complex[np.ndarray, "paths length"],
        starts: Int[np.ndarray, " paths"],
        signatures: Complex[np.ndarray, "antennas paths"],
        samples: int,
    ) -> tuple[Complex[np.ndarray, "antennas samples"], float]:
        """The energy is still that at the converter's input."""
        raw = replace(Hardware(**_fields(self)), on_time=self.on_time + _GUARD_SAMPLES)
        wide, energy = raw.receive(
            copies, starts + _GUARD_SAMPLES, signatures, samples + 2 * _GUARD_SAMPLES
        )
        return self.calibration.apply(wide)[:, _GUARD_SAMPLES:-_GUARD_SAMPLES], energy

    def mix(
        self, signatures: Complex[np.ndarray, "antennas paths"]
    ) -> Complex[np.ndarray, "antennas paths"]:
        corrected = super().mix(signatures) / self.calibration.gains[:, None]
        decoupling = self.calibration.equaliser.decoupling
        return corrected if decoupling is None else decoupling @ corrected

    def noise(self, rng: np.random.Generator, samples: int) -> np.ndarray:
        """The same noise as without a calibration, through the correction."""
        white = super().noise(rng, samples)
        before, after = complex_noise(rng, 2, len(white), _GUARD_SAMPLES)
        return self.calibration.apply(np.hstack([before, white, after]))[
            :, _GUARD_SAMPLES:-_GUARD_SAMPLES
        ]


def _fields(hardware: Hardware) -> dict[str, Any]:
    return {field.name: getattr(hardware, field.name) for field in fields(Hardware)}


def calibrated(hardware: Hardware, scenario: Scenario, rng: np.random.Generator) -> Hardware:
    """The hardware with its correction, or as it is if the scenario asks for no calibration."""
    impairments = scenario.impairments
    if impairments.calibration_snr_db is None:
        return hardware
    directions: list = [*map(tuple, reference_directions(impairments.calibration_directions))]
    references = [
        _reference(hardware, scenario, impairments.calibration_snr_db, direction, rng)
        for direction in directions or [None]
    ]
    calibration = measure(references, scenario.signal.waveform(), scenario.array)
    return CalibratedHardware(**_fields(hardware), calibration=calibration)


def reference_directions(count: int) -> Float[np.ndarray, "count 2"]:
    """Azimuths and elevations in radians, spread evenly on a spiral that starts at boresight."""
    steps = np.arange(count)
    radii, turns = np.sqrt(steps / max(count - 1, 1)), _GOLDEN_ANGLE * steps
    return np.stack(
        [_MAX_AZIMUTH * radii * np.cos(turns), _MAX_ELEVATION * radii * np.sin(turns)], axis=1
    )


def _reference(
    hardware: Hardware,
    scenario: Scenario,
    snr_db: float,
    direction: tuple[float, float] | None,
    rng: np.random.Generator,
) -> Reference:
    """One burst from that direction, or over a cable, which passes by the antennas' coupling."""
    start, fraction = _GUARD_SAMPLES + scenario.signal.lead, rng.random()
    samples, antennas = start + scenario.signal.window + _GUARD_SAMPLES, scenario.array.antennas
    hardware = replace(hardware, on_time=start + fraction)
    if direction is None:
        hardware, signature = replace(hardware, coupling=None), np.ones((antennas, 1))
    else:
        signature = scenario.array.response(*np.array(direction)[:, None])
    copies, origin = scenario.copies(np.array([fraction]))
    burst, energy = hardware.receive(copies, np.array([start - origin]), signature, samples)
    level = np.sqrt(scenario.burst_energy / energy) * 10 ** (snr_db / 20)
    capture = scenario.impairments.digitise(level * burst + complex_noise(rng, antennas, samples))
    return Reference(
        lambda low, high: capture[:, low:high], samples, [Match(start)], start + fraction, direction
    )
