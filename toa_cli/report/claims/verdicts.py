"""Judging "this is lower than that, at every point" from a run's tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from toa_cli.experiments.pairs import OWN, SHARED
from toa_cli.experiments.statistics import TAILS

AGREES, IN_PART, DISAGREES, CANNOT_TELL = "agrees", "in part", "disagrees", "cannot tell"
ERROR_RATE = 2 * TAILS[0]  # of calling any point of a claim the wrong way
Sides = Iterable[tuple[pd.DataFrame, pd.DataFrame]]


def verdict(holds: bool, fails: bool) -> str:
    """From whether the data rule the claim in, and whether they rule it out."""
    return DISAGREES if fails else AGREES if holds else CANNOT_TELL


class Tally(NamedTuple):
    """At how many points the first side is surely lower, and surely higher."""

    lower: int
    higher: int
    points: int

    @property
    def verdict(self) -> str:
        if 0 < self.lower < self.points and not self.higher:
            return IN_PART
        return verdict(self.lower > 0, self.higher > 0)


def holm(p_values: Float[np.ndarray, " points"]) -> Bool[np.ndarray, " points"]:
    """The points that Holm's step-down procedure decides. NaN decides nothing."""
    order = np.argsort(p_values)
    decided = np.zeros(len(order), bool)
    passed = p_values[order] * np.arange(len(order), 0, -1) <= ERROR_RATE
    decided[order] = np.logical_and.accumulate(passed)
    return decided


@dataclass(frozen=True)
class Comparison:
    """Compares rows of a run's tables: as pairs where `pairs` has them, else by their intervals."""

    pairs: pd.DataFrame | None
    trials: int

    def lower(
        self,
        sides: Sides,
        column: str,
        on: Iterable[str] = SHARED,
        times: float = 1,
        chosen_from: int = 1,
    ) -> Tally:
        """Where `times` the first side's `column` is below the second's, at equal labels `on`.

        `chosen_from` is the number of comparisons from which the data themselves picked each.
        """
        points = matched_rows(sides, on)
        known = self._std_errors
        gaps, spreads = np.zeros((2, len(points)))
        for index, (a, b) in enumerate(points):
            gaps[index] = times * a[column] - b[column]
            own, other, apart = known.get((_labels(a), _labels(b))) or _unpaired(
                a, b, column, gaps[index]
            )
            variance = times * apart**2 + (times - 1) * (times * own**2 - other**2)
            spreads[index] = np.sqrt(variance) if variance > 0 else np.nan
        # A median's bootstrap variance is itself only as good as sqrt(trials) observations.
        p_values = 2 * special.stdtr(np.sqrt(self.trials) - 1, -np.abs(gaps / spreads))
        decided = gaps[holm(chosen_from * p_values)]
        return Tally(int((decided < 0).sum()), int((decided > 0).sum()), len(points))

    @cached_property
    def _std_errors(self) -> dict[tuple, tuple[float, float, float]]:
        known = {}
        for row in [] if self.pairs is None else self.pairs.to_dict("records"):
            a, b = _labels(row), _labels(row, "other_")
            known[a, b] = row["std_error"], row["other_std_error"], row["difference_std_error"]
            known[b, a] = row["other_std_error"], row["std_error"], row["difference_std_error"]
        return known


def matched_rows(sides: Sides, on: Iterable[str] = SHARED) -> list[tuple[dict, dict]]:
    """The rows of each first table, with the row of the second that has the same labels `on`."""
    points = []
    for first, second in sides:
        keys = [key for key in on if key in first]
        others = {tuple(row[key] for key in keys): row for row in second.to_dict("records")}
        for row in first.to_dict("records"):
            if other := others.get(tuple(row[key] for key in keys)):
                points.append((row, other))
    return points


def _labels(row: Mapping[str, Any], side: str = "") -> tuple:
    labels = (row.get(name) for name in (*SHARED, *(side + name for name in OWN)))
    return tuple(None if pd.isna(label) else label for label in labels)


def _unpaired(a: Mapping, b: Mapping, column: str, gap: float) -> tuple[float, float, float]:
    """Standard errors from the halves of the two intervals that face each other."""
    ends = ("ci_high", "ci_low") if gap < 0 else ("ci_low", "ci_high")
    own, other = (
        abs(row[end] - row[column]) / special.ndtri(TAILS[1]) if np.isfinite(row[end]) else np.nan
        for row, end in zip((a, b), ends, strict=True)
    )
    return own, other, float(np.hypot(own, other))
