"""The report's part on measured data, from a table that lies beside the runs."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from toa_cli.report.text.document import Block, Files, Heading, Paragraph, Picture, Table
from toa_cli.report.text.words import counted, listed
from toa_cli.support.errors import require
from toa_cli.support.tables import read_table

MEASURED_HEADING = "Measured data"
_COLUMNS = ("kind", "file", "source", "licence", "measure", "value", "reference")
_KINDS = ("recording", "response", "position set")
_MOST_ROWS = 60  # a longer table is only linked


def measured_blocks(folder: Path) -> Iterator[Block]:
    """Nothing, unless the folder holds measured/measured.csv."""
    path = folder / "measured" / "measured.csv"
    if not path.is_file():
        return
    table = read_table(path)
    missing = [name for name in _COLUMNS if name not in table]
    require(
        not missing, f"{path} needs the columns {listed(_COLUMNS)}; it lacks {listed(missing)}."
    )
    require(len(table), f"{path} has no rows. Fill it, or move it away.")
    table = table[list(_COLUMNS)].astype(object).map(_text)
    table["kind"] = table.kind.str.lower()
    for kind in table.kind.unique():
        require(kind in _KINDS, f"{path}: a kind must be {' or '.join(_KINDS)}, not '{kind}'.")
    yield Heading(MEASURED_HEADING)
    if (picture := path.with_suffix(".png")).is_file():
        yield Picture(picture, MEASURED_HEADING)
    files = table.groupby("kind", sort=False).file.nunique()
    yield Paragraph(
        f"These results are from {listed([counted(n, kind) for kind, n in files.items()])} that "
        f"others measured, from {counted(table.source.nunique(), 'source')}. Each value is toa's, "
        "and the reference beside it is what it can be compared with."
    )
    if len(table) <= _MOST_ROWS:
        yield Table(table[["file", "measure", "value", "reference"]].rename(columns=str.title))
    sources = table.groupby(["source", "licence"], sort=False).file.nunique().rename("files")
    yield Table(sources.reset_index().rename(columns=str.title))
    yield Files("The numbers are in", [path])


def _text(cell: object) -> str:
    if pd.isna(cell):
        return "-"
    return f"{cell:.8g}" if isinstance(cell, float) else str(cell).strip().removeprefix("'")
