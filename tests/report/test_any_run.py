"""Whatever methods, levels and conditions a user runs, there are sentences and a picture."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import ROOT

from toa_cli.experiments.kinds import experiment_kind
from toa_cli.report.claims.paper import claims_of
from toa_cli.report.kinds import find_plot
from toa_cli.report.options import STYLES, UNITS, FigureOptions
from toa_cli.report.plots.style import styled
from toa_cli.report.run_view import RunView
from toa_cli.report.text.display import display_table
from toa_cli.report.text.summaries import findings
from toa_cli.runs.manifest import read_manifest
from toa_cli.runs.runner import Trials
from toa_cli.support.tables import write_table

MANIFEST = read_manifest(ROOT / "tests" / "fixtures" / "run-v1")
VARIANTS = {"glrt": [{"rank": 4}, {"rank": 16}], "jade": [{}, {"order": 1}, {"order": 2}]}
PLOTS = [
    ("accuracy", "fig3", "cdf"),
    ("accuracy", "fig4", "ablation"),
    ("accuracy", "mine", "comparison"),
    ("accuracy", "mine", "conditions"),
    ("detection", "fig2", "auc"),
    ("detection", "mine", "auc-conditions"),
]


def some(*values):
    return st.lists(st.sampled_from(values), min_size=1, max_size=3, unique=True)


@settings(max_examples=16)
@given(
    st.sampled_from(PLOTS),
    some("glrt", "jade", "joint", "fdnc", "007"),
    some(30, 10),
    some(-20, 7, np.inf),
    st.sampled_from([[None], ["=a", "$b^$"]]),
    st.sampled_from([1, 9]),
    st.builds(FigureOptions, st.sampled_from(STYLES), st.sampled_from(UNITS), blind=st.booleans()),
)
def test_a_run_is_described(
    tmp_path_factory, plot, methods, snrs, sirs, conditions, trials, options
):
    kind, experiment, plot = plot
    fine = kind == "accuracy"
    cells = pd.DataFrame(
        ({"condition": name} if name else {})
        | {"method": method, "rank": np.nan, **variant, "snr_db": snr, "sir_db": sir}
        | ({"sample_cm": 150.0, "oracle": float(method == "jade")} if fine else {})
        for name in conditions
        for method in methods
        for snr in snrs
        for sir in sirs
        for variant in VARIANTS.get(method, [{}])
        if fine or "order" not in variant
    )
    a, b = np.random.default_rng(0).random((2, trials, len(cells)))
    values = {"error": a, "status": 0 * a, "std_error": b, "direction_error_deg": np.nan * b}
    stage = Trials(cells, values if fine else {"early": a, "hit": b})
    tables, folder = experiment_kind(kind).tabulate({"main": stage}), tmp_path_factory.mktemp("run")
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)
    manifest = replace(MANIFEST, kind=kind, experiment=experiment, plot=plot, published=True)
    files = tuple(f"{name}.csv" for name in tables)
    run = RunView.read(folder, replace(manifest, files=files, stages={"main": trials}))

    text = " ".join([*findings(run), *(claim.evidence for claim in claims_of(run))])
    assert re.search(r"\d", text)
    assert not re.search(r"\bnan\b|<NA>| - |  ", text)
    assert not display_table(run)[0].isin(["nan", "<NA>"]).any(axis=None)
    run = replace(run, figure=options)
    with styled(options):
        assert find_plot(plot).pictures[""](run).axes[0].has_data()
