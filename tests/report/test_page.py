"""The report's claims, sentences and pictures, on stored and on constructed runs."""

import re
import shutil
from dataclasses import replace
from itertools import combinations, product
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from scenes import ROOT

from toa_cli.experiments.detection import CoarseDetection
from toa_cli.report import published
from toa_cli.report.claims.paper import TIMES, claims_of
from toa_cli.report.claims.verdict_tables import condition_table, gap_to_paper
from toa_cli.report.kinds import find_plot
from toa_cli.report.outputs import write_outputs
from toa_cli.report.plots.series import split
from toa_cli.report.plots.trends import plot_echo_map, plot_figures
from toa_cli.report.run_view import RunView
from toa_cli.report.text.page import write_pages
from toa_cli.report.text.standings import coverage_sentences, standings
from toa_cli.report.text.words import MINUS
from toa_cli.report.trends import echo_sentences, echo_trends
from toa_cli.runs.manifest import read_manifest
from toa_cli.runs.runner import Trials
from toa_cli.support.errors import InputError

RESULTS = ROOT / "results"
NAMES = sorted(path.parent.name for path in RESULTS.glob("*/run.json"))
MEASURED = "kind,file,source,licence,measure,value,reference\n"


def stored(name, folder=RESULTS):
    return RunView.read(folder / name, read_manifest(folder / name))


def page(folder, runs):
    write_pages(folder, runs)
    return (folder / "README.md").read_text(encoding="utf-8")


def worse_glrt(run):
    run.main.loc[run.main.method == "glrt", ["median", "ci_low", "ci_high"]] *= 100
    return run


@pytest.fixture
def fig3(tmp_path):
    shutil.copytree(RESULTS / "fig3", tmp_path / "fig3")
    return stored("fig3", tmp_path)


def test_claims_and_sentences_turn_when_the_data_do(fig3, tmp_path):
    assert claims_of(fig3)[0].verdict == "agrees"
    assert "Of 3 claims on factory, 2 hold and 1 cannot be told." in page(tmp_path, [fig3])
    worse_glrt(fig3)
    assert [claim.verdict for claim in claims_of(fig3)] == ["disagrees", "agrees", "disagrees"]
    assert "1 holds and 2 do not hold." in page(tmp_path, [fig3])


def test_a_trend_with_one_sure_step_holds_in_part_until_another_is_reversed():
    run = stored("fig4")
    run.tables.pop("pairs", None)
    columns, top = ["median", "ci_low", "ci_high"], (run.main["rank"] == 16).fillna(False)
    run.main[columns] = 1.0, 0.9, 1.1
    verdicts = [claims_of(run)[0].verdict]
    for sir, factor in ((0, 0.1), (5, 10)):
        run.main.loc[top & (run.main.sir_db == sir), columns] *= factor
        verdicts.append(claims_of(run)[0].cell)
    assert verdicts == [
        "cannot tell",
        f"in part (1.0 to 10{TIMES})",
        f"disagrees (0.10 to 10{TIMES})",
    ]


def test_each_claim_has_one_row_and_each_set_a_column(fig3, tmp_path):
    shutil.copytree(fig3.folder, tmp_path / "fig3-hall")
    other = worse_glrt(stored("fig3-hall", tmp_path))
    other.manifest.about["dataset"] = "hall.h5"
    text = page(tmp_path, [other, fig3])
    assert "| In | The paper's claim | factory | hall |" in text
    assert "Across the 2 columns, 1 holds in all and 2 in at least one." in text
    rows = re.findall(r"(?m)^\| Fig. 3 \|.*\) \|$", text)
    assert len(rows) == 3
    assert re.search(r"\| agrees .*\| disagrees ", rows[0])
    assert len(set(headings := re.findall(r"(?m)^##+ .*", text))) == len(headings)


def test_a_study_of_sets_adds_columns_and_says_what_blocked_links_change(tmp_path):
    for name in ("fig2", "blockage"):
        shutil.copytree(RESULTS / name, tmp_path / name)
    study, old = stored("blockage", tmp_path), "20 % of the links, 20 dB down"
    tables = {
        name: table[table.condition == old].assign(condition="factory, blocked")
        for name, table in study.tables.items()
    }
    identity = {k.replace(old, "factory, blocked"): v for k, v in study.manifest.identity.items()}
    manifest = replace(study.manifest, experiment="fig2-sets", identity=identity)
    (study.folder / "blockage.png").rename(study.folder / "fig2-sets.png")
    text = page(tmp_path, [stored("fig2", tmp_path), RunView(study.folder, manifest, tables)])
    assert "| In | The paper's claim | factory | factory, blocked |" in text
    assert "both hold once links are blocked" in text and "20 % of the links are 20 dB" in text


def test_the_echo_map_gives_the_gain_from_each_step_at_each_echo(fig3):
    table = pd.DataFrame(
        {"condition": f"{ns} ns", "rank": rank, "snr_db": snr, "median": median}
        for ns, medians in ((1, [8, 8, 8, 8]), (5, [9, 3, 6, 2]))
        for (rank, snr), median in zip(product((4, 16), (10, 30)), medians, strict=True)
    ).assign(method="glrt", sir_db=0.0, median_cm=lambda rows: 150 * rows["median"])
    identity = {"dataset.echo_delay_ns": 5, "dataset.echo_db": -3, "1 ns.dataset.echo_delay_ns": 1}
    run = RunView(fig3.folder, replace(fig3.manifest, identity=identity), {"errors": table})
    found = echo_trends(run)[0][["echo_delay_ns", "median", "rank", "snr_db"]]
    assert found.to_numpy().tolist() == [[1, 8, 1, 1], [5, 2, 1.5, 3]]
    by_rank, by_snr = echo_sentences(run)
    assert by_rank.endswith("for no echo.") and by_snr.endswith(f"is 5 ns late at {MINUS}3 dB.")
    assert [text.get_text() for text in plot_echo_map(run).axes[2].texts] == ["1.0", "3.0"]


def test_fig_4s_tables_give_fig_3s_curves():
    jammed, medians = plot_figures(stored("fig4")).axes[0], stored("fig3").main
    drawn = [np.interp(0.5, line.get_ydata(), line.get_xdata()) for line in jammed.lines]
    assert drawn == pytest.approx(medians["median"][medians.sir_db == -20].tolist(), rel=0.03)


def test_a_users_picture_is_not_replaced_by_the_side_by_side_one(tmp_path):
    (tmp_path / "side-by-side.png").write_text("mine")
    for name in ("fig4", "fig4-inf"):
        shutil.copytree(RESULTS / name, tmp_path / name)
    with pytest.raises(InputError, match=r"side-by-side\.png was not written by toa"):
        page(tmp_path, [stored(name, tmp_path) for name in ("fig4", "fig4-inf")])


def test_a_run_without_pairs_is_judged_and_says_so(fig3, tmp_path):
    fig3.tables.pop("pairs", None)
    assert "no pairs.csv in fig3" in page(tmp_path, [fig3])
    assert claims_of(fig3)[0].verdict == "agrees"


def test_a_changed_table_is_refused_before_anything_is_written(fig3, tmp_path):
    fig3.tables["pairs"] = pd.DataFrame({"method": ["glrt"]})
    with pytest.raises(InputError, match=r"were changed.*std_error"):
        page(tmp_path, [fig3])
    assert not (tmp_path / "report.html").exists()


def test_table_1_gives_its_gaps_and_our_own_code_is_no_claim(tmp_path):
    run = stored("table1", shutil.copytree(RESULTS / "table1", tmp_path / "table1").parent)
    theirs = [published.SEPARATIONS[r.snr_db][r.success_rate] for r in run.main.itertuples()]
    run.main["separation_symbols"] = theirs * np.linspace(0.8, 0.95, len(theirs))
    assert "5.0 to 20 % below the published" in page(tmp_path, [run])
    run = stored("table2")
    before = claims_of(run)
    run.main.loc[run.main.method == "glrt", ["mean_ms", "max_ms", "ci_low", "ci_high"]] *= 1e-3
    assert claims_of(run) == before


def test_the_paper_and_our_studies_have_a_short_page_each_whose_links_lead_to_files(tmp_path):
    folder = shutil.copytree(RESULTS, tmp_path / "results")
    main = page(folder, [stored(name, folder) for name in NAMES])
    studies = (folder / "studies.md").read_text(encoding="utf-8")
    headings = re.findall(r"(?m)^## (.*)", main)
    assert [heading[:7] for heading in headings[:3]] == ["The pap", "Fig. 1:", "Fig. 2:"]
    for heading in ("## Harder conditions", "## Measured data"):
        assert (heading in main, heading in studies) == (False, True)
    text = main + studies
    targets = re.findall(r"(?<!\\)\]\(([^)]*)\)", text)
    assert {"fig2/auc.csv", "side-by-side.png", "studies.md", "README.md"} <= set(targets)
    assert [target for target in targets if not (folder / unquote(target)).is_file()] == []
    assert not re.search(r"\bnan\b|<NA>", text)
    assert len(text) < 2000 * len(NAMES)
    prose = " ".join(line for line in text.splitlines() if re.match(r"[A-Z-]", line))
    sentences = [each for each in re.split(r"(?<=[a-z%]\.) (?:- )?", prose) if len(each) > 60]
    assert len(sentences) == len(set(sentences)) > 20
    markup = (folder / "report.html").read_text(encoding="utf-8")
    assert 'id="the-papers-claims"' in markup and 'href="studies.html"' in markup


def test_a_page_of_studies_is_removed_with_its_runs_but_a_users_is_kept(fig3, tmp_path):
    study = replace(fig3, manifest=replace(fig3.manifest, experiment="mine"))
    shutil.copy(fig3.folder / "fig3.png", fig3.folder / "mine.png")
    assert len(write_pages(tmp_path, [fig3, study])) == 4
    (tmp_path / "studies.md").write_text("my notes")
    with pytest.raises(InputError, match=r"studies\.md was not written by toa"):
        write_pages(tmp_path, [fig3, study])
    write_pages(tmp_path, [fig3])
    assert [path.read_text() for path in tmp_path.glob("studies.*")] == ["my notes"]


@pytest.mark.parametrize(
    "change",
    [{"array.rows": 1}, {"signal.symbol_rate_hz": 25e6}, {"impairments.wall_behind_m": 0.3}],
)
def test_the_papers_claims_are_not_tested_on_another_setup(fig3, tmp_path, change):
    fig3.manifest.identity.update(change)
    text = page(tmp_path, [fig3])
    assert f"differs from the paper in `{next(iter(change))}`" in text
    assert "agrees" not in text and not claims_of(fig3)


def test_a_sweep_finds_the_condition_in_which_the_claims_hold(tmp_path):
    series = [("tdnc", np.nan), ("glrt", 1), ("glrt", 2), ("glrt", 4)]
    cells = pd.DataFrame(
        {"condition": name, "method": method, "rank": rank, "snr_db": 30, "sir_db": sir}
        for name in ("as printed", "backwards")
        for method, rank in series
        for sir in (-20, np.inf)
    )
    margins = np.repeat([1, 2, 3, 4, 9, 3, 2, 1], 2)
    early, hit = np.random.default_rng(0).standard_normal((2, 1000, 1)) + np.zeros(len(cells))
    tables = CoarseDetection.tabulate(
        {"main": Trials(cells, {"early": early, "hit": hit + margins})}
    )
    setup = {f"{name}.{k}": v for name in cells.condition for k, v in published.SETUP.items()}
    manifest = replace(stored("blockage").manifest, identity=setup, stages={"main": 1000})
    run = RunView(tmp_path, manifest, tables)
    verdicts = condition_table(run).cells.iloc[:5, 1:].T.replace(r" \(.*", "", regex=True)
    assert [set(row) for row in verdicts.to_numpy()] == [{"agrees"}, {"disagrees"}]
    write_outputs(run)
    text = page(tmp_path, [run])
    assert "our inference." in text and "| agrees (" in text
    assert re.search(r"closest.* With no interferer.* the paper's are 0.0031 to 0.033", text)
    mine = replace(run, manifest=replace(manifest, experiment="mine"))
    (tmp_path / "blockage.png").rename(tmp_path / "mine.png")
    assert not re.search("agrees|inference", page(tmp_path, [mine]))


def test_the_gap_to_the_paper_is_a_factor_either_way():
    theirs = np.array(published.AUC["tdnc", None][:2])
    table = pd.DataFrame({"method": "tdnc", "rank": np.nan, "snr_db": 30, "sir_db": [-20, -19, 99]})
    assert gap_to_paper(table.assign(auc=[*(theirs * [2, 1 / 2]), 1])) == pytest.approx(2)


def test_methods_are_set_against_the_best_in_each_case_and_never_an_oracle(fig3):
    medians = {"joint": [1, 2], "glrt": [4, 8], "music": [6, 1], "jade": [0.1, 0.1]}
    table = pd.DataFrame(
        {"condition": name, "method": method, "median": value, "oracle": int(method == "jade")}
        for method, values in medians.items()
        for name, value in zip(("calm", "rough"), values, strict=True)
    ).assign(rank=np.nan, snr_db=30, sir_db=0, within_2_std_errors=[0.9, 0.5] + [np.nan] * 6)
    table = table.assign(ci_low=0.9 * table["median"], ci_high=1.1 * table["median"], fallback=0)
    table.loc[1, "fallback"] = fig3.manifest.stages["main"] / 4
    run = replace(fig3, tables={"errors": table})
    assert re.search(
        r"1.4 \(2.0\) for `joint`, 2.4 \(6.0\) for MUSIC and 5.7 \(8.0\)", standings(run)
    )
    (coverage,) = coverage_sentences(run)
    assert re.search(r'50 to 90 %.* least often in "rough".* up to 25 %', coverage)


def test_ranks_stay_apart_in_greyscale():
    styles = [style for _, style in split(stored("fig2").main) if "GLRT" in style["label"]]
    assert len(styles) == 3
    for a, b in combinations(styles, 2):
        assert abs(np.subtract(to_rgb(a["color"]), to_rgb(b["color"])) @ [0.3, 0.59, 0.11]) > 0.15
        assert a["marker"] != b["marker"] and a["linestyle"] != b["linestyle"]


@pytest.mark.parametrize("name", ["fig3", "fig4", "beyond"])
def test_both_blind_references_are_drawn(name):
    run = stored(name)
    labels = find_plot(run.manifest.plot).pictures[""](run).axes[0].get_legend_handles_labels()[1]
    assert {"Blind: a random delay", "Blind: best of 7 random delays"} <= set(labels)


def test_measured_data_get_a_part_with_their_sources(fig3, tmp_path):
    assert "Measured data" not in page(tmp_path, [fig3])
    path = tmp_path / "measured" / "measured.csv"
    path.parent.mkdir()
    rows = "recording,a.cu8,<b>Lab,CC0,bursts,12,12\nrecording,a.cu8,<b>Lab,CC0,jitter,0.25,\n"
    path.write_text(MEASURED + rows + "response,b.s2p,Other,MIT,delay,3.5,3.4\n")
    page(tmp_path, [fig3])
    text = (tmp_path / "studies.md").read_text(encoding="utf-8")
    assert "from 2 files that" in text
    assert "| a.cu8 | jitter | 0.25 | - |" in text
    assert r"| \<b\>Lab | CC0 | 1 |" in text
    assert "<b>" not in (tmp_path / "studies.html").read_text(encoding="utf-8")
    for content, message in (("kind,file\n", "lacks source"), (MEASURED, "has no rows")):
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            page(tmp_path, [fig3])
