"""A CSV table with one path a row."""

import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from toa_cli.channels import quantities
from toa_cli.channels.options import ImportOptions
from toa_cli.channels.rays import Rays
from toa_cli.support.errors import require
from toa_cli.support.table_reader import Table, read_columns

_NO_PROPAGATION = {f"interaction_{name}": name for name in quantities.PHASES}
_NAMES = {  # each heading, and the quantity that it stands for
    **{name: name for name in (*quantities.PER_PATH, "carrier_hz") if name != "gain"},
    **_NO_PROPAGATION,
    "gain_db": "power_db",
    "los": "line_of_sight",
    **{
        f"{name}{suffix}": {"rx": "receiver", "tx": "transmitter"}.get(name, name)
        for name in (*quantities.PER_LINK, "rx", "tx")
        for suffix in ("", "_idx", "_index")
    },
}
_CLEAR, _BLOCKED = ("true", "yes", "y", "1"), ("false", "no", "n", "0")


def takes(path: Path) -> bool:
    """A file with the suffix of a table."""
    return path.is_file() and path.suffix.lower() in (".csv", ".tsv", ".txt")


def read(path: Path, options: ImportOptions) -> Rays:
    """Read a table whose header names each quantity with its unit."""
    table, columns = read_columns(path, _NAMES), {}
    # A column matches its quantity in every unit. Its own comes last, and so needs no conversion.
    by_place = {
        at.index: h for h, at in sorted(table.headings.items(), key=lambda e: e[1].scale == 1)
    }
    for heading in by_place.values():
        name = _NAMES[heading]
        require(name not in columns, f"it has two columns for {name}; keep one.")
        if name in quantities.PER_LINK:
            columns[name] = _labels(table, heading)
        else:
            columns[name] = table.numbers(heading, finite=False)
    table.warn_of_unused_columns()
    require(
        columns.keys() & {"transmitter", "link"}, "it needs a transmitter column or a link column."
    )
    stated = columns.pop("carrier_hz", np.empty(0))
    carriers = np.unique(stated[~np.isnan(stated)]).tolist()
    require(len(carriers) < 2, "carrier_hz differs between rows. Keep one carrier in a file.")
    phase = "missing" if table.headings.keys() & _NO_PROPAGATION else "included"
    return Rays(columns, "CSV", carriers[0] if carriers else None, phase)


def _labels(table: Table, heading: str) -> np.ndarray:
    """Flags, or a number for each distinct label."""
    codes, distinct = pd.factorize(table.labels(heading, required=True))
    plain = np.array([" ".join(unicodedata.normalize("NFKC", d).lower().split()) for d in distinct])
    if _NAMES[heading] != "line_of_sight":
        return pd.factorize(plain)[0][codes]
    table.require(np.isin(plain, _CLEAR + _BLOCKED)[codes], f"{heading} must be 0 or 1.")
    return np.isin(plain, _CLEAR)[codes].astype(int)
