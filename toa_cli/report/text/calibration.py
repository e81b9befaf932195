"""A calibration as `toa calibrate` prints it."""

import numpy as np

from toa_cli.model.calibration import Calibration


def describe_calibration(calibration: Calibration, delay_known: bool) -> str:
    """What was measured, and a row for each antenna if there are several."""
    rate_hz = calibration.sample_rate_hz
    delay = "not measured, since neither --delay-s nor --range-m was given"
    if delay_known:
        delay = f"{calibration.delay:.4f} samples"
        delay += f", {calibration.delay / rate_hz * 1e9:.3f} ns" if rate_hz else ""
    lines = [
        f"Averaged {calibration.bursts:,} burst(s) on {calibration.antennas} antenna(s). Their "
        f"energy is {calibration.snr_db:.0f} dB above the noise.",
        f"Band: {calibration.describe_band()}",
        f"Receiver's delay: {delay}",
    ]
    if calibration.coupling is not None:
        leaks = np.abs(calibration.coupling - np.eye(calibration.antennas)).max()
        lines.append(f"Strongest coupling: {20 * np.log10(max(leaks, 1e-6)):.1f} dB")
    if calibration.antennas > 1:
        lines.append("antenna  gain (dB)  phase (deg)  skew (samples)")
        lines += [
            f"{index:7d}  {20 * np.log10(abs(gain)):9.2f}  {np.angle(gain, deg=True):11.1f}  "
            f"{skew:14.4f}"
            for index, (gain, skew) in enumerate(
                zip(calibration.gains, calibration.skews, strict=True)
            )
        ]
    return "\n".join(lines)
