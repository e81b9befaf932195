"""What `toa locate` found, as plain data for printing and drawing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class LocateView:
    """On the Earth, places are metres east and north of `centre_deg`, and a height."""

    fixes: pd.DataFrame  # one row an epoch
    residuals: pd.DataFrame  # one row an anchor
    fix_places_m: np.ndarray  # (epochs, 3)
    anchor_places_m: np.ndarray  # (anchors, 3)
    bounds_m: np.ndarray | None  # (2, 3)
    centre_deg: tuple[float, float] | None  # latitude and longitude
    tracked: bool
