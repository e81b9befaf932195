"""Result tables as CSV, with users' text kept as text."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from toa_cli.support.errors import InputError
from toa_cli.support.files import write_output
from toa_cli.support.table_reader import read_csv
from toa_cli.support.text import FORMULA_START, as_cell

_TEXT_COLUMNS = ("method", "condition")
_FLAGS = {"true": True, "false": False, "": np.nan}
_WHOLE_COLUMNS = ("rank", "order", "partitions", "j_max")  # which have empty cells


def write_table(
    path: Path, table: pd.DataFrame, exact: bool = False, overwrite: bool = False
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
    cells = read_csv(path).cells
    try:
        columns = {name.removeprefix("'"): _typed(name, column) for name, column in cells.items()}
        return _with_whole_numbers(pd.DataFrame(columns))
    except (ValueError, TypeError) as error:
        reason = str(error).strip()
        raise InputError(f"{path} is not a table that toa wrote ({reason}).") from error


def _typed(name: str, cells: np.ndarray) -> np.ndarray | pd.Series:
    """As whole numbers, numbers, flags or text: the first that fits every cell."""
    if name not in _TEXT_COLUMNS:
        numbers = np.strings.replace(cells, ",", ".")
        numbers[cells == ""] = "nan"
        for kind in (np.int64, float):
            with suppress(ValueError, OverflowError):
                return numbers.astype(kind)
        if {cell.lower() for cell in cells.tolist()} <= _FLAGS.keys():
            return pd.Series([_FLAGS[cell.lower()] for cell in cells.tolist()])
    return pd.Series([cell.removeprefix("'") if cell else np.nan for cell in cells.tolist()])


def _with_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(dict.fromkeys(table.columns.intersection(_WHOLE_COLUMNS), "Int64"))
