"""The surveyed sets of docs/positions.md, where they are at hand."""

import numpy as np
import pandas as pd
import pytest
from scenes import ROOT
from sites import AXES

import toa_cli

MEASURED = ROOT.parent / "shared" / "measured"


@pytest.mark.skipif(not MEASURED.is_dir(), reason="needs the measured files")
@pytest.mark.parametrize(
    ("name", "bounds_m", "track", "limits_m"),
    [
        ("uwb-ranges", [-16, -10, 0, 8, 40, 5], False, [0.23, 0.49]),
        ("wifi-ranges", [-16, -10, 0, 8, 40, 5], False, [1.9, 7.5]),
        ("uwb-differences", [-5, -5, 0, 5, 5, 3.5], True, [0.27, 0.52]),
    ],
)
def test_the_errors_and_the_radius(name, bounds_m, track, limits_m):
    folder = MEASURED / name
    fixes = toa_cli.locate(
        folder / "measurements.csv", folder / "anchors.csv", None, bounds_m, track
    )
    truth = pd.read_csv(folder / "truth.csv", index_col="epoch").loc[fixes.epoch]
    error = fixes[AXES].to_numpy() - truth[AXES].to_numpy()
    assert (np.quantile(np.linalg.norm(error, axis=1), [0.5, 0.9]) < limits_m).all()
    assert np.mean(np.hypot(*error.T[:2]) < fixes.radius_m) > 0.93


@pytest.mark.skipif(not MEASURED.is_dir(), reason="needs the measured files")
@pytest.mark.parametrize(
    ("name", "height_m"), [("wifi-walks/office6", 1.4), ("uwb-walks/nlos3", 1)]
)
def test_the_radius_holds_on_a_walk(name, height_m):
    folder = MEASURED / name
    fixes = toa_cli.locate(
        folder / "measurements.csv", folder / "anchors.csv", height_m, track=True
    )
    truth, ok = pd.read_csv(folder / "truth.csv"), fixes.status == "ok"
    error = np.hypot(
        *(fixes[x] - np.interp(fixes.time_s, truth.time_s, truth[x]) for x in AXES[:2])
    )
    assert ok.mean() > 0.7
    assert np.mean((error < fixes.radius_m)[ok]) > 0.88
    assert fixes.radius_m.median() < 3 * error.quantile(0.9)
