"""Departures from the ideal link and receiver. Estimators are told of none of them."""

import math
from dataclasses import dataclass

import numpy as np

from toa_cli.support.errors import require

_FULL_SCALE = 4.0  # of the ADC, in units of the RMS value of I or Q
_LIMITS = {
    "gain_error_db": (0, 20),
    "phase_error_deg": (0, 360),
    "direct_path_loss_db": (0, 100),
    "droop_db": (0, 20),
    "ripple_db": (0, 10),
    "group_delay_ns": (-1_000_000, 1_000_000),
    "skew_ps": (0, 1_000_000_000),
    "coupling_db": (-100, -6),
    "clock_offset_ppm": (-1000, 1000),
    "wall_behind_m": (0, 100),
    "wall_reflection": (0, 1),
    "diffuse_share": (0, 1),
    "blocked_share": (0, 1),
    "blocked_loss_db": (0, 100),
    "calibration_snr_db": (10, 100),
    "calibration_directions": (0, 300),
}


@dataclass(frozen=True)
class Impairments:
    """All off by default."""

    carrier_offset_hz: float = 0.0  # of the wanted transmitter
    gain_error_db: float = 0.0  # standard deviation over antennas, drawn anew each trial
    phase_error_deg: float = 0.0  # likewise
    adc_bits: int | None = None  # for each of I and Q
    direct_path_loss_db: float = 0.0  # on the wanted signal's first path

    # The receiver's hardware; see `model.hardware`.
    droop_db: float | tuple[float, ...] = 0.0  # at the band's edge; or (low, high)
    ripple_db: float = 0.0  # peak to peak
    group_delay_ns: float = 0.0  # at the band's edge, less that at its centre
    skew_ps: float = 0.0  # standard deviation over antennas
    coupling_db: float | None = None  # between nearest neighbours
    clock_offset_ppm: float = 0.0  # by which the receiver samples too fast

    # The room; see `model.room`.
    wall_behind_m: float | None = None
    wall_reflection: float = 0.4  # of the amplitude; concrete, met head on
    diffuse_share: float = 0.0  # of each echo's power
    blocked_share: float = 0.0  # of the links
    blocked_loss_db: float = 20.0  # on a blocked link's early paths

    # The receiver's calibration, from one simulated burst; see `simulation.calibrated`.
    calibration_snr_db: float | None = None  # of that reference; None for no calibration
    calibration_directions: int = 0  # plane waves, a burst each; 0 for a cable

    def __post_init__(self) -> None:
        require(math.isfinite(self.carrier_offset_hz), "The carrier offset must be finite.")
        for name, (least, most) in _LIMITS.items():
            value = getattr(self, name)
            require(
                value is None or all(least <= one <= most for one in np.ravel(value)),
                f"impairments.{name} must be {least:,} to {most:,}.",
            )
        if np.ndim(self.droop_db):
            ends = tuple(np.ravel(self.droop_db).tolist())
            require(
                len(ends) == 2 and ends[0] <= ends[1],
                "impairments.droop_db must be one number, or [low, high].",
            )
            object.__setattr__(self, "droop_db", ends)
        require(
            self.adc_bits is None or 1 <= self.adc_bits <= 32,
            "impairments.adc_bits must be from 1 to 32, or null.",
        )
        require(
            self.calibration_snr_db is not None or not self.calibration_directions,
            "impairments.calibration_directions needs impairments.calibration_snr_db.",
        )

    def changed(self, *names: str) -> list[str]:
        """The config keys of those among `names` that are not at their default."""
        return [
            f"impairments.{name}"
            for name in names
            if getattr(self, name) != getattr(Impairments, name)
        ]

    @property
    def direct_path_gain(self) -> float:
        return 10 ** (-self.direct_path_loss_db / 20)

    def antenna_gains(self, antennas: int, rng: np.random.Generator) -> np.ndarray:
        """One complex calibration error an antenna."""
        gain, phase = rng.standard_normal((2, antennas))
        return 10 ** (gain * self.gain_error_db / 20) * np.exp(
            1j * np.radians(phase * self.phase_error_deg)
        )

    def digitise(self, captures: np.ndarray) -> np.ndarray:
        """Quantise (..., antennas, samples) uniformly, with one ideal gain control a capture."""
        if self.adc_bits is None:
            return captures
        parts, half = np.ascontiguousarray(captures).view(float), 2 ** (self.adc_bits - 1)
        step = _FULL_SCALE * np.sqrt((parts**2).mean(axis=(-2, -1), keepdims=True)) / half
        return ((np.clip(np.floor(parts / step), -half, half - 1) + 0.5) * step).view(complex)
