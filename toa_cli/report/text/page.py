"""The report on one or more runs, in Markdown and in HTML that holds its pictures.

Where a folder has both the paper's experiments and other studies, the studies get a second page.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from toa_cli.report.claims.setup import (
    PARTS,
    changed_keys,
    is_blockage_study,
    named_part,
    paper_part,
)
from toa_cli.report.claims.verdict_tables import claim_blocks, condition_verdicts
from toa_cli.report.outputs import output_names
from toa_cli.report.run_view import Run
from toa_cli.report.text.display import display_table
from toa_cli.report.text.document import (
    Block,
    Bullets,
    Files,
    Heading,
    Page,
    PageLink,
    Paragraph,
    Picture,
    Table,
    html_document,
    markdown_document,
)
from toa_cli.report.text.measured import MEASURED_HEADING, measured_blocks
from toa_cli.report.text.overview import opening_blocks, reading_blocks
from toa_cli.report.text.summaries import findings
from toa_cli.report.text.words import counted, listed, literal
from toa_cli.support.errors import InputError, require
from toa_cli.support.files import write_atomic

_MAIN, _STUDIES = Page("README.md", "report.html"), Page("studies.md", "studies.html")
PAGES = (_MAIN.markdown, _MAIN.html)  # those that every report has
_MARK = "<!-- Written by toa report, which replaces this file. -->"
_TITLE, _STUDIES_TITLE = "Time-of-arrival estimation: results", "Our own studies"
_STUDY_ORDER = ("beyond", "held_out", "robustness", "end_to_end", "positioning", "time_transfer")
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


def write_pages(folder: Path, runs: list[Run]) -> list[Path]:
    """Write the pages into the folder that holds the runs."""
    try:
        pages = _pages(folder, sorted(runs, key=_place))
    except (KeyError, AttributeError, IndexError, TypeError) as error:
        raise InputError(
            f"The tables in {folder} were changed ({error!r}). Run their commands again."
        ) from error
    contents = {}
    for page, blocks in pages.items():
        title = _TITLE if page == _MAIN else _STUDIES_TITLE
        contents[page.markdown] = markdown_document(title, blocks, folder, _MARK)
        contents[page.html] = html_document(title, blocks, folder, _MARK)
    check_pages(folder, tuple(contents))
    for name, content in contents.items():
        write_atomic(folder / name, content)
    for name in {_STUDIES.markdown, _STUDIES.html} - set(contents):
        if is_ours(folder / name):  # left by a report on other runs
            (folder / name).unlink()
    return [folder / name for name in contents]


def _place(run: Run) -> tuple[int, int]:
    """The paper's order, then its figures on other channels, then the studies."""
    name = run.manifest.experiment
    if part := paper_part(run):
        return int(name != part or run.folder.name.startswith(f"{part}-")), list(PARTS).index(part)
    return 2, _STUDY_ORDER.index(name) if name in _STUDY_ORDER else len(_STUDY_ORDER)


def _pages(folder: Path, runs: list[Run]) -> dict[Page, list[Block]]:
    first, repeats, studies = ([r for r in runs if _place(r)[0] == group] for group in range(3))
    if not first:
        first, repeats = repeats, []
    paper, alone = first + repeats, len(runs) == 1
    titles = _distinct_titles(runs)

    def sections(group: list[Run], level: int = 2) -> Iterator[Block]:
        for run in group:
            yield Heading(titles[run], level)
            yield from _run_blocks(run, alone)

    measured = list(measured_blocks(folder))
    study_blocks, reading = [*sections(studies), *measured], list(reading_blocks(runs))
    if not paper:
        return {_MAIN: [*study_blocks, *reading]}
    main = list(opening_blocks(paper))
    if study_blocks:
        count = counted(len(studies), "further experiment") if studies else ""
        holds = listed(
            [part for part in (count, MEASURED_HEADING.lower() * bool(measured)) if part]
        )
        main.append(
            PageLink(_STUDIES, _STUDIES_TITLE, f"are on a page of their own, with {holds}.")
        )
    main += [*sections(first), *claim_blocks(paper)]
    if repeats:
        old, new = ({run.manifest.about.get("dataset") for run in g} for g in (first, repeats))
        heading = "The same experiments again" if old & new else "The same on other channels"
        main += [Heading(heading), *sections(repeats, 3)]
    pages = {_MAIN: [*main, *reading]}
    if study_blocks:
        rest = "reproduces the paper, and explains the terms and the pictures. None of the "
        rest += "results here is the paper's."
        pages[_STUDIES] = [PageLink(_MAIN, "The main page", rest), *study_blocks]
    return pages


def _distinct_titles(runs: list[Run]) -> dict[Run, str]:
    """A title that has been used already gets its folder's name."""
    seen: Counter[str] = Counter()
    titles = {}
    for run in runs:
        titles[run] = f"{run.title} ({run.folder.name})" if seen[run.title] else run.title
        seen[run.title] += 1
    return titles


def _run_blocks(run: Run, alone: bool) -> Iterator[Block]:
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
    if is_blockage_study(run):
        yield Table(condition_verdicts(run))
    if alone or run.manifest.kind in _SHORT_TABLE_KINDS:
        table, note = display_table(run)
        if alone or len(table) <= _MOST_ROWS:
            yield from (Paragraph(literal(note)), Table(table))
    paths = [*(run.folder / f"{name}.csv" for name in run.tables), *pictures[shown:]]
    facts = f" ({literal(run.caption)})" if run.caption else ""
    yield Files(f"The numbers of {literal(run.folder.resolve().name)}{facts} are in", paths)
