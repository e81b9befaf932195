"""A receiver's calibration as the reference of a response."""

import numpy as np
from jaxtyping import Complex

from toa_cli.model.calibration import Calibration
from toa_cli.receiver.responses.grid import Grid
from toa_cli.support.errors import require

_MAX_OUTSIDE_SHARE = 0.1  # of the frequencies may lie outside the calibrated band
_MAX_OFF_CENTRE_SHARE = 0.1  # a band within this share of its width is about the carrier
_BAND_MARGIN = 1.1  # a calibration holds a little beyond the band that has 99 % of the energy


def calibrated_response(
    calibration: Calibration, grid: Grid, antennas: int
) -> Complex[np.ndarray, "M n"]:
    """What the calibrated receiver makes of one path of no delay, at the grid's places.

    Taps, and frequencies to both sides of zero, are the receiver's own baseband. Others are
    centred on the receiver's carrier, or on the calibrated band if that lies to one side of it.
    """
    band, rate_hz = calibration.band, grid.rate_hz if grid.taps else calibration.sample_rate_hz
    require(
        rate_hz,
        "The calibration states no sample rate, so it cannot be laid on a frequency response. "
        "Calibrate again with the sample rate given.",
    )
    assert rate_hz is not None
    calibration.check(antennas, rate_hz)
    cycles = (grid.lowest_hz + grid.step_hz * grid.places) / rate_hz
    if not (grid.taps or cycles[0] < 0 < cycles[-1]):
        centre = band.centre if abs(band.centre) > _MAX_OFF_CENTRE_SHARE * band.width else 0
        cycles = centre + grid.step_hz * (grid.places - grid.size // 2) / rate_hz
    width = max(
        _BAND_MARGIN * band.width, 1 if band.width > 0.75 else 0
    )  # guard bands may be empty
    require(
        np.mean(np.abs(cycles - band.centre) > width / 2) <= _MAX_OUTSIDE_SHARE,
        f"The calibration covers the band {calibration.describe_band()}, and the response is "
        f"{1e-6 / grid.cell_s:.4g} MHz wide. Calibrate with a waveform that fills that width.",
    )
    return calibration.response(cycles) * np.exp(-2j * np.pi * cycles * calibration.delay)
