"""Timing errors in samples, nanoseconds or centimetres."""

import logging
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

from toa_cli.experiments.statistics import measure_columns

log = logging.getLogger(__name__)
CM_PER_NS = speed_of_light * 1e-7
# The columns of the accuracy and chain tables that hold an error in samples.
_MEASURES = ("median", "mean", "p90", "rmse", "bias")
_ERROR_COLUMNS = ("error", "median_std", *(c for name in _MEASURES for c in measure_columns(name)))


def rates_differ(sample_cm: Iterable[float]) -> bool:
    """Whether these lengths of a sample differ by more than a table's rounding."""
    known = pd.Series(list(sample_cm), dtype=float).dropna()
    return bool(known.max() > known.min() * (1 + 1e-5))


def choose_unit(wanted: str, sample_cm: Iterable[float]) -> str:
    """Resolve `figure.units=auto`, given the length of a sample in each result that is compared."""
    differ = rates_differ(sample_cm)
    if wanted == "auto":
        return "cm" if differ else "samples"
    if wanted == "samples" and differ:
        log.warning(
            "The sample rates differ, so errors in samples do not compare. Use figure.units=cm "
            "or figure.units=ns."
        )
    return wanted


def sample_length(unit: str, sample_cm: pd.Series) -> pd.Series:
    """How many of the unit make one sample."""
    if unit == "samples":
        return pd.Series(np.ones(len(sample_cm)), sample_cm.index)
    return sample_cm / (CM_PER_NS if unit == "ns" else 1)


def in_unit(table: pd.DataFrame, unit: str, sample_cm: pd.Series) -> pd.DataFrame:
    """The table with its errors converted from samples, and with the factor as `one_sample`.

    `sample_cm` holds the distance that light travels in one sample, for each row.
    """
    factor = sample_length(unit, sample_cm).to_numpy(float)
    converted = {name: table[name] * factor for name in _ERROR_COLUMNS if name in table}
    return table.assign(**converted, one_sample=factor)
