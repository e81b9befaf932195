"""The report on one or more runs, in Markdown and in HTML that holds its pictures.

Where a folder has both the paper's experiments and other studies, the studies get a second page.
"""

import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from toa_cli.report.claims.setup import (
    PARTS,
    SET_STUDIES,
    changed_keys,
    named_part,
    paper_part,
    tests_claims_by_condition,
)
from toa_cli.report.claims.verdict_tables import condition_table, set_name
from toa_cli.report.outputs import output_names
from toa_cli.report.plots.style import styled
from toa_cli.report.plots.trends import plot_figures
from toa_cli.report.run_view import RunView
from toa_cli.report.text.display import display_table
from toa_cli.report.text.document import (
    Block,
    Bullets,
    Files,
    Page,
    PageLink,
    Paragraph,
    Picture,
    TextTable,
    Title,
    html_document,
    markdown_document,
)
from toa_cli.report.text.measured import measured_blocks
from toa_cli.report.text.overview import opening_blocks, reading_blocks
from toa_cli.report.text.summaries import findings
from toa_cli.report.text.words import listed, literal
from toa_cli.support.errors import InputError, require
from toa_cli.support.files import write_output

_MAIN, _STUDIES = Page("README.md", "report.html"), Page("studies.md", "studies.html")
PAGES = (_MAIN.markdown, _MAIN.html)  # those that every report has
_MARK = "<!-- Written by toa report, which replaces this file. -->"
_TITLE, _STUDIES_TITLE = "Time-of-arrival estimation: results", "Our own studies"
_STUDY_ORDER = ("beyond", "held_out", "robustness", "end_to_end", "positioning", "time_transfer")
_CAUSES = ("blockage", "close_echoes", "echo_map")  # the studies that explain the verdicts
_SIDE_BY_SIDE, _SIDE_BY_SIDE_TITLE = (
    "side-by-side.png",
    "Figs. 3 and 4 side by side, on common axes",
)
_SHORT_TABLE_KINDS = ("resolvability", "chain", "positioning", "time_transfer")
_MOST_IN_A_PARAGRAPH = 3  # more findings than this make a list
_MOST_ROWS = 24  # of such a table, on a page with other runs


def is_ours(path: Path) -> bool:
    """Whether `toa report` wrote this file."""
    return path.is_file() and _MARK.encode() in path.read_bytes()[:200]


def check_pages(folder: Path, names: tuple[str, ...] = PAGES) -> None:
    """Refuse to replace somebody else's file."""
    for path in (folder / name for name in names):
        require(
            not path.exists() or is_ours(path),
            f"{path} was not written by toa. Move it away first.",
        )


def write_pages(folder: Path, runs: list[RunView]) -> list[Path]:
    """Write the pages into the folder that holds the runs."""
    runs = sorted(runs, key=_place)
    try:
        picture = _side_by_side([run for run in runs if paper_part(run) == "fig4"])
        pages = _pages(folder, runs, bool(picture))
    except (KeyError, AttributeError, IndexError, TypeError) as error:
        raise InputError(
            f"The tables in {folder} were changed ({error!r}). Run their commands again."
        ) from error
    names = [name for page in pages for name in (page.markdown, page.html)]
    names += [_SIDE_BY_SIDE] * bool(picture)
    check_pages(folder, tuple(names))
    if picture:
        write_output(folder / _SIDE_BY_SIDE, picture, overwrite=True)
    for page, blocks in pages.items():
        title = _TITLE if page == _MAIN else _STUDIES_TITLE
        for name, document in ((page.markdown, markdown_document), (page.html, html_document)):
            write_output(folder / name, document(title, blocks, folder, _MARK), overwrite=True)
    for name in {_STUDIES.markdown, _STUDIES.html, _SIDE_BY_SIDE} - set(names):
        if is_ours(folder / name):  # left by a report on other runs
            (folder / name).unlink()
    return [folder / name for name in names]


def _side_by_side(runs: list[RunView]) -> bytes:
    """A PNG of Fig. 4's runs on different channel sets, whose trials give Fig. 3 too."""
    cells = [run.main[["method", "rank", "snr_db", "sir_db"]] for run in runs]
    sets = {
        set_name(run): run for run, own in zip(runs, cells, strict=True) if own.equals(cells[0])
    }
    if len(sets) < 2:
        return b""
    tables = {
        table: pd.concat(
            [run.tables[table].assign(condition=name) for name, run in sets.items()],
            ignore_index=True,
        )
        for table in ("errors", "cdf")
    }
    joined = replace(runs[0], tables=tables, figure=replace(runs[0].figure, title=False))
    with styled(joined.figure), io.BytesIO() as file:
        plot_figures(joined).savefig(file, dpi=150, metadata={"Software": None, "Comment": _MARK})
        return file.getvalue()


def _place(run: RunView) -> tuple[int, int]:
    """The paper's order; the causes of the verdicts; the figures on other channels; the studies."""
    name = run.manifest.experiment
    if part := paper_part(run):
        again = name != part or run.folder.name.startswith(f"{part}-")
        return 2 * again, list(PARTS).index(part)
    if name in _CAUSES:
        return 1, _CAUSES.index(name)
    if name in SET_STUDIES and tests_claims_by_condition(run):
        return 2, len(PARTS)
    return 3, _STUDY_ORDER.index(name) if name in _STUDY_ORDER else len(_STUDY_ORDER)


def _pages(folder: Path, runs: list[RunView], side_by_side: bool) -> dict[Page, list[Block]]:
    first, causes, repeats, studies = ([r for r in runs if _place(r)[0] == g] for g in range(4))
    if not first:
        first, repeats = repeats, []
    titles = _distinct_titles(runs)

    def sections(group: list[RunView], heading: str = "") -> Iterator[Block]:
        if group and heading:
            yield Title(heading)
        for run in group:
            yield Title(titles[run], 3 if heading else 2)
            yield from _run_blocks(run, alone=len(runs) == 1)

    study_blocks, reading = [*sections(studies), *measured_blocks(folder)], reading_blocks(runs)
    if not first:
        return {_MAIN: [*sections(causes), *study_blocks, *reading]}
    main = list(opening_blocks(first + repeats))
    if study_blocks:
        main.append(PageLink(_STUDIES, _STUDIES_TITLE, "are on a page of their own."))
    tables = [run for run in first if str(paper_part(run)).startswith("table")]
    main += sections([run for run in first if run not in tables])
    if side_by_side:
        main += [Title(_SIDE_BY_SIDE_TITLE), Picture(folder / _SIDE_BY_SIDE, _SIDE_BY_SIDE_TITLE)]
    main += sections(tables)
    main += sections(causes, "Why the verdicts depend on the channels")
    main += sections(repeats, "Further runs of the paper's experiments")
    pages = {_MAIN: [*main, *reading]}
    if study_blocks:
        rest = "reproduces the paper, and explains the terms and the pictures. None of the "
        rest += "results here is the paper's."
        pages[_STUDIES] = [PageLink(_MAIN, "The main page", rest), *study_blocks]
    return pages


def _distinct_titles(runs: list[RunView]) -> dict[RunView, str]:
    """A title that has been used already gets its folder's name."""
    seen: Counter[str] = Counter()
    titles = {}
    for run in runs:
        titles[run] = f"{run.title} ({run.folder.name})" if seen[run.title] else run.title
        seen[run.title] += 1
    return titles


def _run_blocks(run: RunView, alone: bool) -> Iterator[Block]:
    """A page on one run has its main table and its ROC curves, which one on several only links."""
    names = output_names(run.manifest.experiment, run.manifest.plot)
    pictures = [run.folder / name for name in names if name.endswith(".png")]
    shown = 1 if run.manifest.plot == "auc" and not alone else len(pictures)
    for picture in pictures[:shown]:
        yield Picture(picture, run.title, 4 if run.figure.ieee else 1.5)
    found = findings(run)
    yield Bullets(found) if len(found) > _MOST_IN_A_PARAGRAPH else Paragraph(" ".join(found))
    if named_part(run) and (changed := changed_keys(run)):
        yield Paragraph(
            f"This run differs from the paper in {listed([f'`{key}`' for key in changed])}, so "
            "the paper's claims are not tested on it."
        )
    if tests_claims_by_condition(run) and run.manifest.experiment not in SET_STUDIES:
        yield condition_table(run)
    if alone or run.manifest.kind in _SHORT_TABLE_KINDS:
        table, note = display_table(run)
        if alone or len(table) <= _MOST_ROWS:
            yield from (Paragraph(literal(note)), TextTable(table))
    paths = [*(run.folder / f"{name}.csv" for name in run.tables), *pictures[shown:]]
    facts = f" ({literal(run.caption)})" if run.caption else ""
    yield Files(f"The numbers of {literal(run.folder.resolve().name)}{facts} are in", paths)
