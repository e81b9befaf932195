"""The data sets with their sources, and the rows of the table of results."""

import json
import subprocess
import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

COLUMNS = ["kind", "file", "source", "licence", "measure", "value", "reference"]
# By the start of a file's or a folder's name: its source and its licence.
SOURCES = {
    "wifi-cabled": ("J. Shi, jhshi/openofdm", "Apache-2.0"),
    "wifi-air": ("J. Shi, jhshi/openofdm", "Apache-2.0"),
    "array": ("Rice University, renew-wireless/RENEWLab", "RENEW"),
    "lte": ("X. Jiao, JiaoXianjun/LTE-Cell-Scanner", "AGPL-3.0"),
    "nr": ("srsran/srsRAN_4G", "AGPL-3.0"),
    "adsb": ("S. Sanfilippo, antirez/dump1090", "BSD"),
    "dcf77": ("hcab14/TDoA", "GPL-3.0"),
    "uwb-flat": ("M. Kolakowski, marckolak/uwb-cirs-2018", "CC BY 4.0"),
    "vna": ("University of Granada, jesus-e98/TFG_SAGE_JADE", "none stated"),
    "wifi-csi": (
        "Euchner et al., ESPARGOS, doi:10.18419/DARUS-4973",
        "none stated for the reduced set",
    ),
    "line": ("scikit-rf", "BSD"),
    "rooms": ("E. Zea, eliaszea/RIRIS", "GPL-3.0"),
    "loudspeakers lab": ("TU Delft, tbloemen/extracting-absorption-coefficients", "none stated"),
    "loudspeakers office": ("Politecnico di Milano, polimi-ispl/rs-mnmf", "GPL-3.0"),
    "phone": ("Anplus/PracticalAcousticSensing", "MIT"),
    "wifi-walks": ("Intel, intel/WiFi-Location-Core-PE-and-Measurement-Database", "BSD-3"),
    "uwb-walks": ("Hanyang University, cucudasluv/UWB-dataset", "Apache-2.0"),
    "uwb-ranges": ("TU Dresden, HYMN, doi:10.5281/zenodo.17979434", "CC BY 4.0"),
    "wifi-ranges": ("TU Dresden, HYMN, doi:10.5281/zenodo.17979434", "CC BY 4.0"),
    "uwb-differences": ("Zhao, Goudar, Qiao and Schoellig, UTIL", "none stated"),
}


@dataclass
class Results:
    """The table's rows, and for each panel of the picture its named series."""

    rows: list[tuple[str, ...]] = field(default_factory=list)
    panels: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)

    def add(self, kind: str, name: str, measure: str, value: str, reference: str = "") -> None:
        self.rows.append((kind, name, *by_name(SOURCES, name), measure, value, reference))
        print(f"{name}: {measure}: {value}" + f"  [{reference}]" * bool(reference), flush=True)


def by_name(table: dict[str, Any], name: str) -> Any:
    """The entry whose key begins the name."""
    return next(entry for start, entry in table.items() if name.startswith(start))


def toa(*words: object, options: str = "") -> dict[str, Any]:
    """What the command prints as JSON."""
    command = [sys.executable, "-m", "toa_cli", *map(str, words), *options.split(), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)
