"""What the fine stage scores without looking at the signal.

A blind answer is uniform on the two samples that the methods search. Like them, it does not know
that the window starts at round(toa) - 1, which puts the truth in the middle one.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

_STEPS = 2000
_TRUTHS = 0.5 + (np.arange(_STEPS // 10) + 0.5) / (_STEPS // 10)
_ERRORS = np.linspace(0, 1.5, _STEPS + 1)


@dataclass(frozen=True)
class Blind:
    """The best of that many random delays."""

    draws: int = 1

    @property
    def name(self) -> str:
        return f"best of {self.draws} random delays" if self.draws > 1 else "a random delay"

    def cdf(self, errors: Float[np.ndarray, " points"]) -> Float[np.ndarray, " points"]:
        """The share of trials whose absolute error is at most each of these, in samples."""
        reach, truths = errors[:, None], _TRUTHS[None]
        near = (np.minimum(reach, truths) + np.minimum(reach, 2 - truths)) / 2
        return 1 - ((1 - near) ** self.draws).mean(1)

    def quantile(self, share: float) -> float:
        return float(np.interp(share, self.cdf(_ERRORS), _ERRORS))

    @property
    def median(self) -> float:
        return self.quantile(0.5)

    @property
    def mean(self) -> float:
        return float(np.trapezoid(1 - self.cdf(_ERRORS), _ERRORS))


def blind_references(orders: pd.DataFrame | None) -> list[Blind]:
    """One random delay, and for each oracle as many as it has fixed orders."""
    if orders is None or orders.empty:
        return [Blind()]
    return [Blind(), *map(Blind, sorted(set(orders.groupby("method")["order"].nunique())))]


def blind_table(orders: pd.DataFrame, sample_cm: pd.Series) -> pd.DataFrame:
    """Centimetres are left out if conditions differ in their sample rate."""
    table = pd.DataFrame(
        {"reference": b.name, "median": b.median, "mean": b.mean, "p90": b.quantile(0.9)}
        for b in blind_references(orders)
    )
    scale = sample_cm.iloc[0] if sample_cm.nunique() == 1 else np.nan
    return table.assign(median_cm=scale * table["median"]).round(5)
