"""The report on one or more runs: a README.md and one HTML page that holds its pictures."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from toa_cli.report.claims.paper import claims_of, paper_part
from toa_cli.report.claims.verdict_tables import claim_blocks, condition_verdicts
from toa_cli.report.outputs import output_names
from toa_cli.report.run_view import Run
from toa_cli.report.text.display import display_table
from toa_cli.report.text.document import Block, html_document, markdown_document
from toa_cli.report.text.measured import measured_blocks
from toa_cli.report.text.summaries import summary
from toa_cli.support.errors import InputError, require
from toa_cli.support.files import write_atomic

PAGES = ("README.md", "report.html")
_MARK = "<!-- Written by toa report, which replaces this file. -->"
_TITLE = "Time-of-arrival estimation: results"
_FIRST = ("fig1", "fig2", "fig3", "fig4", "table1", "table2", "blockage")
_SCOPE = (
    'These runs follow Barros and Studer, "Interference and Multipath Resilient ToA Estimation". '
    "Table I needs no channels and compares directly with the paper. Figs. 2 to 4 do not run on "
    "the authors' channels, so only their trends compare. Table II is from another CPU and another "
    "implementation. The GLRT is their estimator and I its rank; TDNC and FDNC are normalised "
    "correlation in the time and in the frequency domain. Brackets and bands are 95 % intervals."
)
_BLIND = (
    "The fine stage searches two samples, and its window puts the truth in the middle one. So "
    "always answering the middle is already fairly close, and a method that does no better has "
    "learnt nothing from the signal. A failed estimate with no score to go by is given that "
    "answer. An oracle that picks the best of several orders gains from chance alone: the best of "
    "as many random numbers shows how much. The pictures of the fine stage show these in grey."
)


def is_ours(path: Path) -> bool:
    """Whether `toa report` wrote this file."""
    return path.is_file() and _MARK.encode() in path.read_bytes()[:200]


def check_pages(folder: Path) -> None:
    """Refuse to replace somebody else's file."""
    for path in (folder / name for name in PAGES):
        require(
            not path.exists() or is_ours(path),
            f"{path} was not written by toa. Move it away first.",
        )


def write_pages(folder: Path, runs: list[Run]) -> list[Path]:
    """Write both pages into the folder that holds the runs."""
    check_pages(folder)
    try:
        blocks = list(_blocks(folder, sorted(runs, key=_place)))
    except (KeyError, AttributeError, IndexError, TypeError) as error:
        raise InputError(
            f"The tables in {folder} were changed ({error!r}). Run their commands again."
        ) from error
    write_atomic(folder / "report.html", html_document(blocks, folder, _MARK))
    write_atomic(folder / "README.md", markdown_document(blocks, folder, _MARK))
    return [folder / name for name in PAGES]


def _place(run: Run) -> tuple[int, int]:
    """The paper's order, then its figures on other channels, then the rest."""
    part = paper_part(run) or run.manifest.experiment
    if part not in _FIRST:
        return 2, 0
    repeated = run.manifest.experiment != part or run.folder.name.startswith(f"{part}-")
    return int(repeated), _FIRST.index(part)


def _blocks(folder: Path, runs: list[Run]) -> Iterator[Block]:
    yield "h1", _TITLE
    if any(map(paper_part, runs)):
        yield "p", _SCOPE
    yield from claim_blocks(runs)
    if any(run.manifest.kind == "accuracy" for run in runs):
        yield from (("h2", "Blind references"), ("p", _BLIND))
    seen: Counter[str] = Counter()
    for run in runs:
        yield "h2", run.title + (f" ({run.folder.name})" if seen[run.title] else "")
        seen[run.title] += 1
        yield from _run_blocks(run, alone=len(runs) == 1)
    yield from measured_blocks(folder)


def _run_blocks(run: Run, alone: bool) -> Iterator[Block]:
    """A page on one run has all its pictures and its main table; one on several links them."""
    names = output_names(run.manifest.experiment, run.manifest.plot)
    pictures = [run.folder / name for name in names if name.endswith(".png")]
    shown = len(pictures) if alone else 1
    yield from (("img", picture) for picture in pictures[:shown])
    yield "p", f"{summary(run)} ({run.folder.resolve().name}: {run.caption}.)"
    if run.manifest.plot == "auc-conditions":
        yield "table", condition_verdicts(run)
    if claims := claims_of(run):
        yield "table", pd.DataFrame(claims).drop(columns="tally").rename(columns=str.title)
    if alone or run.manifest.kind == "resolvability":
        table, note = display_table(run)
        yield from (("p", note), ("table", table))
    yield "links", [*(run.folder / f"{name}.csv" for name in run.tables), *pictures[shown:]]
