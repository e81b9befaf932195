"""Taking single methods' results from stored trials, so that only the others are computed."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from toa_cli.runs.job import Values
from toa_cli.runs.run_folder import settings_key, with_methods
from toa_cli.runs.shards import Provenance, Shard
from toa_cli.support.file_watch import file_digest


class Reuse:
    """The (trials, cells) values that other shards hold for one stage of a run.

    With `redo_user_code`, the results of a user's code are outdated whatever files it read.
    """

    def __init__(
        self, cells: pd.DataFrame, identity: dict[str, Any], trials: int, redo_user_code: bool
    ) -> None:
        self._cells, self._redo_user_code = cells, redo_user_code
        self._methods = np.array(cells.get("method", [""] * len(cells)), object)
        self._columns = {
            settings_key({name: with_methods(identity, [name]) if name else identity})[:16]: (
                np.flatnonzero(self._methods == name).tolist()
            )
            for name in dict.fromkeys(self._methods)
        }
        self._values: Values = {}
        self._known = np.zeros((trials, len(cells)), bool)
        self._files: dict[str, dict[str, str]] = {}
        self.changed: set[str] = set()  # the files that made some result outdated

    def outdated(self, shard: Shard) -> np.ndarray:
        """The cells whose user's code has read a file that has since changed."""
        outdated = np.zeros(len(self._cells), bool)
        for method, digests in shard.provenance().files.items():
            changed = {path for path, was in digests.items() if file_digest(Path(path)) != was}
            self.changed |= changed
            if changed or self._redo_user_code:
                named = (self._cells == method).any(axis=1).to_numpy()
                outdated |= named | ("method" not in self._cells)
        return outdated

    def take(self, shard: Shard) -> None:
        """Keep the shard's columns that belong to a method with the same settings."""
        provenance, rows = shard.provenance(), slice(shard.start, shard.stop)
        shared = provenance.columns.keys() & self._columns.keys()
        if not shared or shard.start >= len(self._known):
            return
        theirs, ours = (
            np.concatenate([columns[key] for key in shared])
            for columns in (provenance.columns, self._columns)
        )
        usable = ~self.outdated(shard)[ours]
        theirs, ours = theirs[usable], ours[usable]
        for name, values in shard.values().items():
            if name not in self._values:
                self._values[name] = np.zeros(self._known.shape, values.dtype)
            self._values[name][rows, ours] = values[: len(self._known[rows]), theirs]
        self._known[rows, ours] = True
        for method, digests in provenance.files.items():
            if (self._cells.iloc[ours] == method).any(axis=None):
                self._files[method] = self._files.get(method, {}) | digests

    def lacking(self, start: int, stop: int) -> tuple[str, ...]:
        """The methods that must be computed for a range of trials."""
        return tuple(dict.fromkeys(self._methods[~self._known[start:stop].all(0)]))

    def reused(self) -> list[str]:
        """The methods of which some results were taken."""
        return list(filter(None, dict.fromkeys(self._methods[self._known.any(0)])))

    def merged(
        self, start: int, stop: int, methods: Iterable[str], new: Values, files: dict
    ) -> tuple[Values, Provenance]:
        """All cells of a range, given those of the computed methods and the files they read."""
        values = new
        if not (computed := np.isin(self._methods, list(methods))).all():
            values = {name: known[start:stop].copy() for name, known in self._values.items()}
            for name, part in new.items():
                values[name][:, computed] = part
        read = {m: self._files.get(m, {}) | files.get(m, {}) for m in self._files | files}
        return values, Provenance(self._columns, read)
