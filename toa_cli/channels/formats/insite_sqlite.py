"""Wireless InSite's SQLite output."""

import logging
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

from toa_cli.channels.formats.insite_p2m import setup_carrier
from toa_cli.channels.limits import MAX_PATH_GAINS
from toa_cli.channels.options import ImportOptions
from toa_cli.channels.rays import Rays
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)

_MAGIC = b"SQLite format 3\0"
_TABLES = {"path_utd", "path", "channel", "tx", "rx", "interaction"}
_SCALARS = {
    "receiver": "rx_id",
    "transmitter": "tx_id",
    "delay_s": "time_of_arrival",
    "power_w": "received_power",
    "azimuth_deg": "arrival_phi",
    "zenith_deg": "arrival_theta",
    "departure_azimuth_deg": "departure_phi",
    "departure_zenith_deg": "departure_theta",
    "line_of_sight": "path_id NOT IN (SELECT path_id FROM interaction)",
}
_FIRST_VARIANT = """(utd_instance_id, tx_sub_antenna, rx_sub_antenna) = (
    SELECT utd_instance_id, tx_sub_antenna, rx_sub_antenna FROM path_utd ORDER BY 1, 2, 3 LIMIT 1
)"""
_QUERY = f"""
SELECT rx.x, rx.y, rx.z, tx.x, tx.y, tx.z, cmp_volt_r, cmp_volt_i, {", ".join(_SCALARS.values())}
FROM path_utd JOIN path USING (path_id) JOIN channel USING (channel_id)
JOIN tx USING (tx_id) JOIN rx USING (rx_id)
WHERE {_FIRST_VARIANT} ORDER BY channel_id, path_id
"""


def takes(path: Path) -> bool:
    """A database, whatever its name, or a folder with one."""
    if path.is_dir():
        return bool(_databases(path))
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def read(source: Path, options: ImportOptions) -> Rays:
    """Read the paths of the first antenna pair and Monte Carlo instance."""
    path, *others = _databases(source) if source.is_dir() else [source]
    require(not others, f"{source} holds several sqlite files. Name one of them.")
    try:
        uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
        with closing(sqlite3.connect(uri, uri=True)) as database:
            return _read(database, path)
    except InputError:
        raise
    except (sqlite3.Error, ValueError) as error:
        raise InputError(f"not a readable Wireless InSite database; cut off? ({error})") from error


def _databases(folder: Path) -> list[Path]:
    return [path for path in folder.glob("*.sqlite") if path.is_file()]


def _read(database: sqlite3.Connection, path: Path) -> Rays:
    def scalar(query: str) -> int:
        return database.execute(query).fetchone()[0]

    tables = {
        row[0] for row in database.execute("SELECT name FROM sqlite_master WHERE type='table'")
    }
    missing = ", ".join(sorted(_TABLES - tables))
    require(not missing, f"not Wireless InSite path output: it lacks the tables {missing}.")
    require(path.stat().st_size % scalar("PRAGMA page_size") == 0, "it is cut off. Copy it again.")
    count = scalar("SELECT count(*) FROM path_utd")
    require(count <= MAX_PATH_GAINS, f"it has {count:,} paths; the limit is {MAX_PATH_GAINS:,}.")
    wanted = scalar(f"SELECT count(*) FROM path_utd WHERE {_FIRST_VARIANT}")
    if wanted < count:
        log.warning("It has several antenna elements or Monte Carlo instances; read the first.")
    data = np.fromiter(database.execute(_QUERY), np.dtype((float, 8 + len(_SCALARS))))
    require(len(data) == wanted, "some paths belong to no channel. Export it again.")
    voltage = data[:, 6:8]  # cir_phs is unset in most rows
    columns = {
        "receiver_position_m": data[:, 0:3],
        "transmitter_position_m": data[:, 3:6],
        "phase_rad": np.where(voltage.any(axis=1), np.arctan2(*voltage.T[::-1]), np.nan),
        **dict(zip(_SCALARS, data[:, 8:].T, strict=True)),
    }
    links = scalar("SELECT count(*) FROM channel")
    return Rays(columns, "Wireless InSite", setup_carrier(path.parent), links=links)
