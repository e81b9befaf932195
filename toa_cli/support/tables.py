"""Result tables as CSV, with users' text kept as text."""

import io
import re
from pathlib import Path

import pandas as pd

from toa_cli.support.errors import InputError
from toa_cli.support.files import write_output
from toa_cli.support.text import FORMULA_START, as_cell, read_text

_TEXT_COLUMNS = ("method", "condition")
_WHOLE_COLUMNS = ("rank", "order", "partitions", "j_max")  # which have empty cells


def write_table(
    path: Path, table: pd.DataFrame, exact: bool = False, overwrite: bool = True
) -> None:
    """Numbers get eight digits unless `exact`. Text that a spreadsheet would run as a formula
    gets a leading apostrophe, in the header too.
    """
    table = _with_whole_numbers(table)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].astype("string").str.replace(FORMULA_START, "'", regex=True)
    digits, header = None if exact else "%.8g", [as_cell(str(name)) for name in table.columns]
    text = table.to_csv(index=False, header=header, float_format=digits, lineterminator="\n")
    write_output(path, text, overwrite)


def read_table(path: Path) -> pd.DataFrame:
    """The inverse of `write_table`, also after a spreadsheet has saved the file its own way."""
    text = read_text(path).lstrip("\n")
    header = text.partition("\n")[0]
    mark = max(",;\t", key=header.count)
    comma_cell = mark != "," and re.search(rf"(?m)(^|{mark})-?\d+,\d+({mark}|$)", text)
    try:
        table = pd.read_csv(
            io.StringIO(text.replace(header, header.lower().replace(" ", ""), 1)),
            sep=mark,
            decimal="," if comma_cell else ".",
            dtype=dict.fromkeys(_TEXT_COLUMNS, str),
            keep_default_na=False,
            na_values=[""],
        ).dropna(how="all")
        table.columns = table.columns.str.removeprefix("'")
        for name in table.columns.intersection(_TEXT_COLUMNS):
            table[name] = table[name].str.removeprefix("'")
        return _with_whole_numbers(table)
    except (ValueError, TypeError) as error:
        reason = str(error).strip()
        raise InputError(f"{path} is not a table that toa wrote ({reason}).") from error


def _with_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(dict.fromkeys(table.columns.intersection(_WHOLE_COLUMNS), "Int64"))
