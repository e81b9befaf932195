"""Values from Barros and Studer, "Interference and Multipath Resilient ToA Estimation".

They are shown beside ours as labelled references. Only our distance from them is computed.
"""

import math
from typing import Any

import pandas as pd

# The paper's signal, array and interferer, by config key. Its claims are made for these.
SETUP = {
    "signal.length": 63,
    "signal.roll_off": 0.3,
    "signal.span": 9,
    "signal.oversampling": 2,
    "signal.symbol_rate_hz": 100e6,
    "array.columns": 8,
    "array.rows": 4,
    "array.spacing": 0.5,
    "array.positions": None,
    "interference.kind": "zadoff-chu",
    "interference.count": 1,
}

# Fig. 2, on the authors' factory at SNR 30 dB, by method and rank.
AUC_SIR_DB = (*range(-20, 21), math.inf)
AUC: dict[tuple[str, int | None], tuple[float, ...]] = {
    ("tdnc", None): (
        0.4881, 0.4839, 0.4773, 0.4656, 0.4434, 0.3979, 0.3155, 0.2151, 0.1465, 0.1093, 0.0861,
        0.0716, 0.0610, 0.0532, 0.0471, 0.0421, 0.0385, 0.0357, 0.0335, 0.0321, 0.0316, 0.0320,
        0.0326, 0.0331, 0.0333, 0.0333, 0.0333, 0.0333, 0.0334, 0.0334, 0.0333, 0.0334, 0.0334,
        0.0334, 0.0334, 0.0334, 0.0334, 0.0334, 0.0334, 0.0334, 0.0334, 0.0334,
    ),
    ("glrt", 1): (
        0.1111, 0.0953, 0.0811, 0.0693, 0.0602, 0.0535, 0.0485, 0.0446, 0.0416, 0.0393, 0.0376,
        0.0364, 0.0353, 0.0345, 0.0339, 0.0332, 0.0324, 0.0313, 0.0297, 0.0270, 0.0237, 0.0209,
        0.0193, 0.0182, 0.0171, 0.0161, 0.0152, 0.0145, 0.0138, 0.0133, 0.0129, 0.0126, 0.0124,
        0.0124, 0.0124, 0.0124, 0.0126, 0.0127, 0.0129, 0.0131, 0.0132, 0.0144,
    ),
    ("glrt", 2): (
        0.0440, 0.0401, 0.0371, 0.0345, 0.0323, 0.0304, 0.0287, 0.0272, 0.0258, 0.0244, 0.0230,
        0.0217, 0.0205, 0.0194, 0.0183, 0.0171, 0.0162, 0.0154, 0.0147, 0.0143, 0.0139, 0.0135,
        0.0132, 0.0129, 0.0127, 0.0125, 0.0122, 0.0119, 0.0117, 0.0116, 0.0114, 0.0114, 0.0113,
        0.0112, 0.0110, 0.0108, 0.0106, 0.0105, 0.0104, 0.0103, 0.0101, 0.0099,
    ),
    ("glrt", 4): (
        0.0176, 0.0166, 0.0157, 0.0150, 0.0142, 0.0135, 0.0129, 0.0125, 0.0121, 0.0117, 0.0113,
        0.0109, 0.0106, 0.0104, 0.0101, 0.0097, 0.0095, 0.0092, 0.0090, 0.0086, 0.0083, 0.0081,
        0.0079, 0.0077, 0.0075, 0.0072, 0.0070, 0.0069, 0.0067, 0.0065, 0.0063, 0.0062, 0.0060,
        0.0058, 0.0056, 0.0055, 0.0053, 0.0052, 0.0051, 0.0049, 0.0048, 0.0031,
    ),
}  # fmt: skip
LEAST_AUC = 1e-4  # their last printed digit

# Table I, by SNR: the separation at each success rate, and J_max.
SEPARATIONS = {
    10: {0.9: 0.32, 0.5: 0.29, 0.1: 0.24},
    20: {0.9: 0.18, 0.5: 0.16, 0.1: 0.14},
    30: {0.9: 0.10, 0.5: 0.09, 0.1: 0.08},
}
J_MAX = {10: 5, 20: 8, 30: 13}
FOLDS = {10: 3, 30: 10}  # from the text: how much finer than plain correlation, at 90 %

# Table II, on a Ryzen 9 7900X, by method and SNR: the mean and the maximum in ms.
RUNTIMES_MS = {
    "glrt-literal": {10: (7.78, 10.58), 20: (7.81, 10.61), 30: (8.19, 11.39)},
    "fdnc": {10: (0.52, 0.73), 20: (0.53, 0.75), 30: (0.56, 0.81)},
    "jade": dict.fromkeys((10, 20, 30), (17.02, 69.16)),
}


def auc(method: str, rank: Any, snr_db: float, sir_db: float) -> float | None:
    """The point of Fig. 2, if it has this one."""
    curve = AUC.get((method, None if pd.isna(rank) else rank))
    known = snr_db == 30 and sir_db in AUC_SIR_DB
    return curve[AUC_SIR_DB.index(sir_db)] if curve and known else None


def aucs(table: pd.DataFrame) -> pd.Series:
    """The point of Fig. 2 for each row of a table of ours, and NaN where it has none."""
    points = [auc(row.method, row.rank, row.snr_db, row.sir_db) for row in table.itertuples()]
    return pd.Series(points, table.index, dtype=float)
