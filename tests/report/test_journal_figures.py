"""The `figure` keys, errors in time and distance, and LaTeX tables."""

import io
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from matplotlib.text import Text
from scenes import ROOT

from toa_cli.report.kinds import find_plot
from toa_cli.report.options import FigureOptions
from toa_cli.report.outputs import write_outputs
from toa_cli.report.plots.style import styled
from toa_cli.report.run_view import RunView
from toa_cli.report.text.display import display_table
from toa_cli.report.text.latex import as_latex, latex_text
from toa_cli.report.text.summaries import findings
from toa_cli.runs.manifest import read_manifest
from toa_cli.support.errors import InputError

RESULTS = ROOT / "results"
CM_A_SAMPLE = 149.896229  # light, in the 5 ns of one sample at 200 MHz


def stored(name, *overrides):
    return RunView.read(RESULTS / name, read_manifest(RESULTS / name), overrides)


def drawn(run):
    with styled(run.figure):
        return find_plot(run.manifest.plot).pictures[""](run)


def legend(figure):
    return [" ".join(text.get_text().split()) for text in figure.legends[0].get_texts()]


def bandwidths(plot, sirs=(-20,), *overrides):
    """The narrow band has the smaller error in samples, and the larger one in centimetres."""
    table = pd.DataFrame(
        {"condition": name, "method": method, "rank": rank if method == "glrt" else np.nan}
        | {"snr_db": 30, "sir_db": sir, "median": median, "median_cm": median * sample_cm}
        | {"ci_low": 0.9 * median, "ci_high": 1.1 * median, "mean": median, "p90": 2 * median}
        for name, rank, median, sample_cm in (("25 MHz", 4, 0.05, 600), ("400 MHz", 8, 0.08, 37.5))
        for method in ("glrt", "fdnc")
        for sir in sirs
    ).assign(oracle=0, no_peak=0, within_2_std_errors=np.nan)
    run = stored("fig3", *overrides)
    cdf = table[["condition", "method", "rank", "snr_db", "sir_db"]]
    tables = {"errors": table, "cdf": cdf.assign(error=table["median"], probability=0.5)}
    return replace(run, manifest=replace(run.manifest, plot=plot), tables=tables)


def test_an_ieee_figure_is_one_column_wide_with_embedded_truetype_fonts(tmp_path):
    folder = shutil.copytree(RESULTS / "table1", tmp_path / "table1")
    png, pdf, *_ = write_outputs(RunView.read(folder, read_manifest(folder), ["figure.style=ieee"]))
    content = pdf.read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 252 ", content)
    assert b"/FontFile2" in content and b"/Type3" not in content
    assert imread(io.BytesIO(png.read_bytes())).shape[1] == 3.5 * 600


@pytest.mark.parametrize("name", ["fig1", "fig2", "fig3", "fig4", "table2", "end_to_end"])
def test_an_ieee_figure_has_no_title_and_readable_text_that_stays_within_its_edges(name):
    run = stored(name, "figure.style=ieee")
    with styled(run.figure):
        figure = drawn(run)
        figure.draw_without_rendering()
        box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert 0 <= box.x0 < box.x1 <= width == 3.5 and 0 <= box.y0 < box.y1 <= height < 9
    assert figure.get_suptitle() == ""
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 8


@pytest.mark.parametrize(
    ("overrides", "title"),
    [
        (["figure.title=false"], ""),
        (["figure.style=ieee", "figure.title=true"], "Table II"),
        (["figure.style=ieee", "figure.title='50 % of $x'"], r"50 % of \$x"),
    ],
)
def test_the_title_can_be_chosen(overrides, title):
    assert drawn(stored("table2", *overrides)).get_suptitle().partition(":")[0] == title


def test_labels_reach_legend_and_table_but_an_oracle_stays_marked():
    run = stored("fig3", "figure.labels.glrt=Ours", "+figure.labels.jade=[7]", "figure.blind=false")
    names = ["Ours, I = 16", "FDNC", "[7] (oracle order)"]
    assert legend(drawn(run))[:-2] == names == list(display_table(run)[0].Method[:3])


def test_a_run_keeps_its_own_figure_keys_under_the_overrides(tmp_path):
    folder = shutil.copytree(RESULTS / "table2", tmp_path / "run")
    (folder / "config.yaml").write_text("figure: {style: ieee, labels: {glrt: A, fdnc: B}}")
    run = RunView.read(folder, read_manifest(folder), ["figure.labels.fdnc=C"])
    assert run.figure == FigureOptions("ieee", labels={"glrt": "A", "fdnc": "C"})


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("figure.style=iee", "Did you mean 'ieee'"),
        ("figure.units=feet", "Choose from: auto, cm, ns, samples"),
        ("figure.unit=cm", "Did you mean 'figure.units'"),
        ("figure.blind=maybe", "figure.blind must be true or false"),
        ("figure.labels.glrt=", "is empty"),
        ("figure.labels.glrtt=Ours", "Did you mean 'glrt'"),
        ("trials=5", "can only be restyled"),
        ("ieee", "KEY=VALUE"),
    ],
)
def test_a_bad_key_is_named(override, message):
    with pytest.raises(InputError, match=message):
        FigureOptions.of({}, [override]).check_labels(["mine"])


@pytest.mark.parametrize(("unit", "factor"), [("samples", 1), ("ns", 5), ("cm", CM_A_SAMPLE)])
@pytest.mark.parametrize("name", ["fig4", "end_to_end"])
def test_errors_are_converted_at_the_runs_sample_rate(name, unit, factor):
    run = stored(name, f"figure.units={unit}")
    for column in ("median", "ci_low", "p90"):
        np.testing.assert_allclose(run.shown()[column], factor * run.main[column], rtol=1e-6)
    assert f" in {unit}" in display_table(run)[1]


def test_the_blind_reference_is_drawn_in_the_chosen_unit():
    axes = drawn(stored("fig4", "figure.units=ns")).axes[0]
    (line,) = (line for line in axes.lines if "a random" in line.get_label())
    assert (line.get_ydata()[0], axes.get_ylabel()) == (pytest.approx(2.5), "Median error (ns)")


@pytest.mark.parametrize("plot", ["cdf", "ablation", "comparison", "conditions"])
def test_different_sample_rates_are_compared_in_centimetres(plot):
    run = bandwidths(plot)
    assert [cell.split()[0] for cell in display_table(run)[0].Median[::2]] == ["30.0", "3.00"]
    assert "30 cm" in findings(run)[0]
    words = " ".join(text.get_text() for text in drawn(run).findobj(Text))
    assert "(cm)" in words and "samples" not in words


def test_samples_at_different_rates_get_a_warning(caplog):
    assert bandwidths("cdf", (-20,), "figure.units=samples").unit == "samples"
    assert "do not compare" in caplog.text


@pytest.mark.parametrize(("sirs", "panels"), [((-20,), 1), ((-20, 0, np.inf), 2)])
def test_a_comparison_of_conditions_has_each_panel_and_each_method_once(sirs, panels):
    figure = drawn(bandwidths("comparison", sirs))
    assert len({axes.get_title() for axes in figure.axes}) == len(figure.axes) == panels
    assert legend(figure) == ["GLRT", "FDNC", "Blind: a random delay"]


def test_each_published_curve_has_its_own_legend_entry():
    names = legend(drawn(stored("fig2")))
    assert names[4:] == [f"Published {name}" for name in names[:4]]


def test_table_1s_curves_fill_their_axis():
    run = stored("table1")
    low, high = drawn(run).axes[0].get_xlim()
    gaps = run.main.separation_symbols
    assert low < gaps.min() and gaps.max() < high
    assert np.log(gaps.max() / gaps.min()) > 0.5 * np.log(high / low)


def test_the_chain_shows_every_detector():
    run = stored("end_to_end")
    one = run.main.drop_duplicates(["method", "sir_db"])
    detectors = (("whitened", np.nan), ("glrt", 4), ("tdnc", np.nan))
    table = pd.concat(one.assign(detector=name, coarse_rank=rank) for name, rank in detectors)
    run = replace(run, tables={"chain": table.reset_index(drop=True)})
    names = ["whitened", "GLRT, I = 4", "TDNC"]
    assert [axes.get_title().partition(": ")[2] for axes in drawn(run).axes] == 2 * names
    assert list(display_table(run)[0].Detector.unique()) == names
    assert "with GLRT at I = 4 and" in findings(run)[0]


def test_a_latex_table_has_a_caption_true_minus_signs_and_plain_cells():
    table = pd.DataFrame(
        {"Name": ["L-band, -3 dB", "b"], "SIR": ["-20", "inf"], "x": ["1.5", "12"]}
    )
    text = as_latex(table, "50 % of it", "a b")
    assert r"\caption{50 \% of it}" in text and r"\label{tab:a-b}" in text
    assert r"L-band, $-$3 dB & $-$20 & 1.5 \\" in text
    assert r"b & $\infty$ & 12 \\" in text


def test_a_long_and_wide_latex_table_stays_on_its_pages():
    text = as_latex(pd.DataFrame({f"column {i}": ["1"] * 60 for i in range(20)}), "Wide", "wide")
    counts = [text.count(part) for part in (r"\begin{table*}", r"\resizebox", r"\label", "1 \\\\")]
    assert counts == [2, 2, 1, 60]
    assert latex_text(r"\input{x}") == r"\textbackslash{}input\{x\}"
