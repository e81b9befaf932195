"""A folder never mixes trials from before and after a change to a method."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scenes import ROOT

import toa_cli
from toa_cli.api.runs import Prepared
from toa_cli.config.compose import compose_config
from toa_cli.estimators.base import baseband
from toa_cli.estimators.fdnc import Fdnc

RELEASED = ROOT / "tests" / "fixtures" / "run-v1"  # four trials of fig3, by release 166253b
TRUTH = ("link", "true_delay")
FIG3 = ("run", "experiment=fig3", "workers=1")

# By method and revision: for each of four trials, the magnitudes of its stored values, summed.
# Those of revision 1 come from release 166253b. Never edit a row: raise the revision, add a row.
FINE = {
    ("glrt", 1): [0.1560152, 0.2161496, 1.223279, 0.02311115],
    ("glrt-literal", 1): [0.1560177, 0.2161381, 1.223269, 0.02311133],
    ("fdnc", 1): [0.2832876, 0.1526947, 2.52346, 0.05695595],
    ("whitened", 1): [0.164902, 0.2124144, 1.237663, 0.02510804],
    ("jade", 1): [4.113804, 3.527965, 9.367516, 5.930838],
}
COARSE = {
    ("glrt", 1): [58904.472, 9900.5274, 60699.769, 5614.4353],
    ("glrt-literal", 1): [58904.472, 9900.5274, 60699.769, 5614.4353],
    ("tdnc", 1): [0.84177629, 1.0055091, 0.39864739, 0.60940239],
    ("whitened", 1): [2.52251, 2.4658149, 2.5638692, 2.360718],
}
CONVERTED = {
    2: [1.1277581, 0.6305088, 6.1428333, 0.2622623]
}  # fdnc at eight samples a symbol, by `baseband.REVISION`


def stored(method, *overrides):
    """The method's revision, and its sums."""
    words = "dataset=warehouse", f"methods=[{method}]", "snr_db=20", "sir_db=[-20,inf]"
    job = Prepared.of(compose_config([*words, *overrides], None)).experiment.job
    trials = ([v for key, v in job.trial(i).items() if key not in TRUTH] for i in range(4))
    sums = [sum(np.nansum(np.abs(v)) for v in values) for values in trials]
    return job.sweeps[0].condition.methods[method].revision, sums


@pytest.mark.parametrize("method", dict.fromkeys(name for name, _ in FINE))
def test_a_fine_methods_values_are_those_of_its_revision(method):
    revision, sums = stored(method, "experiment=fig3")
    assert sums == pytest.approx(FINE[method, revision], abs=2e-6)


@pytest.mark.parametrize("method", dict.fromkeys(name for name, _ in COARSE))
def test_a_coarse_methods_values_are_those_of_its_revision(method):
    revision, sums = stored(method, "experiment=fig2", "rank=4")
    assert sums == pytest.approx(COARSE[method, revision], rel=1e-6)


def test_a_converted_templates_values_are_those_of_its_revision():
    _, sums = stored("fdnc", "experiment=fig3", "signal.oversampling=8")
    assert sums == pytest.approx(CONVERTED[baseband.REVISION], abs=2e-6)


@pytest.mark.parametrize(
    ("experiment", "oversampling", "revised"), [("fig3", 8, 1), ("fig3", 4, 0), ("fig2", 8, 0)]
)
def test_only_a_run_whose_template_is_converted_is_revised(experiment, oversampling, revised):
    words = [f"experiment={experiment}", f"signal.oversampling={oversampling}"]
    identity = Prepared.of(compose_config(words, None)).manifest.identity
    assert ("fine_stage.revision" in identity) == revised


def test_a_revised_method_is_not_mixed_with_its_stored_trials(toa, monkeypatch):
    words = *FIG3, "methods=[fdnc]", "array=ula4", "trials=2", "out=out"
    assert toa(*words)[0] == 0
    monkeypatch.setattr(Fdnc, "revision", 2)
    code, _, error = toa(*words)
    assert (code, "methods.fdnc.revision is 1 there and 2 here" in error) == (2, True)


def test_the_releases_folder_is_not_resumed_but_opens_whole(toa, tmp_path):
    old = shutil.copytree(RELEASED, tmp_path / "old")
    code, _, error = toa(*FIG3, "trials=7", "out=old")
    assert (code, "numerics.toa is 1 there" in error) == (2, True)
    (old / "errors.csv").unlink()
    assert toa("report", "old", "figure.metric=rmse")[0] == 0
    redrawn, released = (pd.read_csv(folder / "errors.csv") for folder in (old, RELEASED))
    pd.testing.assert_frame_equal(redrawn[released.columns], released, rtol=1e-6)
    answers = toa_cli.load_run(old).replay(2, method="fdnc").answers
    assert answers.replayed.item() == pytest.approx(answers.delay.item(), abs=1e-6)
