"""The report's part on measured data, from a table that lies beside the runs."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from toa_cli.report.text.document import Block, Files, Paragraph, Picture, TextTable, Title
from toa_cli.report.text.words import counted, listed
from toa_cli.support.errors import require
from toa_cli.support.tables import read_table

_HEADING = "Measured data"
_COLUMNS = ("kind", "file", "source", "licence", "measure", "value", "reference")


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
    yield Title(_HEADING)
    if (picture := path.with_suffix(".png")).is_file():
        yield Picture(picture, _HEADING)
    yield Paragraph(
        f"These results are from {counted(table.file.nunique(), 'file')} that others measured. "
        "Each value is toa's, and the reference beside it is what it can be compared with."
    )
    yield TextTable(table[["file", "measure", "value", "reference"]].rename(columns=str.title))
    sources = table.groupby(["source", "licence"], sort=False).file.nunique().rename("files")
    yield TextTable(sources.reset_index().rename(columns=str.title))
    yield Files("The numbers are in", [path])


def _text(cell: object) -> str:
    if pd.isna(cell):
        return "-"
    return f"{cell:.8g}" if isinstance(cell, float) else str(cell).strip().removeprefix("'")
