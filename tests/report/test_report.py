"""Stored runs, verdicts, and users' text."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import ROOT

from toa_cli.api.runs import Prepared
from toa_cli.config.compose import compose_config
from toa_cli.report.kinds import find_plot
from toa_cli.report.run_view import RunView
from toa_cli.report.text.latex import as_latex
from toa_cli.report.text.markup import as_markdown
from toa_cli.runs.job import pack, run_shard
from toa_cli.runs.manifest import read_manifest
from toa_cli.runs.runner import read_trials
from toa_cli.support.tables import read_table, write_table

STORED = ROOT / "tests" / "fixtures" / "run-v1"
HOSTILE = "=<b>$x^$ & 50%_|\\"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "run")


def edit_manifest(folder, **changes):
    content = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(content | changes))


def test_a_version_1_folder_is_redrawn_from_its_trials(toa, stored):
    (stored / "errors.csv").unlink()
    assert toa("report", stored)[0] == 0
    before, after = (read_table(folder / "errors.csv") for folder in (STORED, stored))
    pd.testing.assert_frame_equal(after[before.columns], before)
    assert "data:image/png;base64" in (stored / "report.html").read_text()


def test_the_first_releases_trials_are_still_drawn_and_timed_alike():
    manifest = read_manifest(STORED)
    job = Prepared.of(compose_config([])).experiment.job
    then = read_trials(STORED, manifest, "main", 4).values["error"]
    np.testing.assert_allclose(run_shard(pack(job), 0, 4)["error"], then, atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "Upgrade toa"),
        ({"files": ["../errors.csv"]}, "outside its folder"),
        ({"plot": "pie"}, "Unknown plot"),
    ],
)
def test_a_newer_or_damaged_folder_is_refused(toa, stored, changes, message):
    edit_manifest(stored, **changes)
    code, _, error = toa("report", stored)
    assert (code, message in error) == (2, True)


def test_a_users_readme_is_not_replaced(toa, stored):
    (stored / "README.md").write_text("mine")
    assert (toa("report", stored)[0], (stored / "README.md").read_text()) == (2, "mine")


def test_users_text_stays_text(toa, stored):
    cells = stored / "trials" / "main" / "cells.csv"
    write_table(cells, read_table(cells).replace("fdnc", HOSTILE), overwrite=True)
    edit_manifest(stored, title=HOSTILE)
    assert toa("report", stored)[0] == 0
    page = (stored / "report.html").read_text()
    assert ("<b>" in page, "=&lt;b&gt;$x^$ &amp; 50%_|\\" in page) == (False, True)
    assert f"'{HOSTILE}," in (stored / "errors.csv").read_text()


def test_each_markup_escapes_its_own_signs():
    table = pd.DataFrame({"a": ["[x](y) <&> $_|"]})
    assert r"[x\](y) \<\&\> \$\_\|" in as_markdown(table)
    assert r"{[}x](y) \textless{}\&\textgreater{} \$\_\textbar{}" in as_latex(table)


@given(
    st.one_of(st.sampled_from(["NA", "007", "-1", "'a"]), st.text("=+-@'\",; aé\n1", min_size=1))
)
def test_a_name_survives_a_csv(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("csv") / "table.csv"
    write_table(path, pd.DataFrame({"method": [name], "median": [1.0]}))
    assert read_table(path).method.tolist() == [name]


@pytest.mark.parametrize("name", [path.parent.name for path in ROOT.glob("results/*/run.json")])
def test_nothing_is_drawn_past_a_pictures_edge(name):
    folder = ROOT / "results" / name
    run = RunView.read(folder, read_manifest(folder))
    for plot in find_plot(run.manifest.plot).pictures.values():
        figure = plot(run)
        figure.draw_without_rendering()
        drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert 0 <= drawn.x0 < drawn.x1 <= width and 0 <= drawn.y0 < drawn.y1 <= height
