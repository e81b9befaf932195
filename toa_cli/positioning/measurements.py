"""What the solver takes and what it returns. Lengths are in metres and angles in degrees."""

from dataclasses import dataclass

import numpy as np

from toa_cli.positioning.earth import EarthFrame


@dataclass(frozen=True)
class Anchors:
    """Radios at known places. Each array may have a leading axis of epochs, if the anchors move."""

    position_m: np.ndarray  # (anchors, 3); on the Earth, places in the frame `earth`
    heading_deg: np.ndarray | float = 0.0  # of an array's boresight, anticlockwise from +x
    tilt_deg: np.ndarray | float = 0.0  # of the boresight, downwards
    earth: EarthFrame | None = None


@dataclass(frozen=True)
class Measurements:
    """Arrays of shape (epochs, slots), with NaN where a value is missing."""

    range_m: np.ndarray  # for an arrival time, that time multiplied by the speed
    # None for true ranges. Otherwise the links of an epoch that have the same number, counted
    # from 0, share one unknown offset, such as the time of sending.
    clock: np.ndarray | int | None = None
    std_error_m: np.ndarray | None = None
    azimuth_deg: np.ndarray | None = None  # in the array's frame, anticlockwise from boresight
    elevation_deg: np.ndarray | None = None
    std_error_deg: np.ndarray | None = None
    height_m: np.ndarray | float | None = None  # (epochs,) of the tag, where it is known
    anchor: np.ndarray | None = None  # each slot's anchor; by default slot i is anchor i
    step_m: float = 0.0  # to which the ranges or times were rounded


class Fixes:
    """One position for each epoch, to be filled in. Only the status `too_few` comes without one."""

    def __init__(self, epochs: int, slots: int) -> None:
        self.position_m = np.full((epochs, 3), np.nan)
        self.radius_m = np.full(epochs, np.nan)  # holds the horizontal error 95 % of the time
        self.covariance_m2 = np.full((epochs, 3, 3), np.nan)  # of a single fix, to start a track
        self.status = np.full(epochs, "too_few", object)
        self.reason = np.full(epochs, "", object)  # empty when the status is "ok"
        self.blocked = np.zeros((epochs, slots), bool)  # judged not to be the direct path
        self.residual_m = np.full((epochs, slots), np.nan)  # measured less fitted, if checked
        self.azimuth_residual_deg = np.full((epochs, slots), np.nan)
