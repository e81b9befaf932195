"""Per-trial values on disk: one HDF5 file for each range of trials.

A file's name holds its range and a digest of its bytes and of the run's settings, so a damaged
or stray file is found out before it is parsed.
"""

import hashlib
import io
import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from toa_cli.runs.job import Values
from toa_cli.support.files import write_output

log = logging.getLogger(__name__)
_NAME = re.compile(r"(\d{9})-(\d{9})-([0-9a-f]{16})\.h5")


class Provenance(NamedTuple):
    """What a shard's values were made from."""

    columns: dict[str, list[int]]  # by the hash of the settings that decide them
    files: dict[str, dict[str, str]]  # for each user's method, the digests of what it read


class Shard(NamedTuple):
    """A sound file's range of trials, and its bytes."""

    path: Path
    start: int
    stop: int
    content: bytes

    def values(self) -> Values:
        with h5py.File(io.BytesIO(self.content), "r") as file:
            return {name: file[name][:] for name in sorted(set(file) - {"trial"})}

    def provenance(self) -> Provenance:
        with h5py.File(io.BytesIO(self.content), "r") as file:
            return Provenance(*(json.loads(file.attrs.get(k, "{}")) for k in Provenance._fields))


class ShardStore:
    """The shards of one stage of one run."""

    def __init__(self, folder: Path, key: str) -> None:
        self.folder, self._key = folder, f"{key}/{folder.name}"

    def files(self) -> list[Path]:
        return sorted(path for path in self.folder.glob("*.h5") if _NAME.fullmatch(path.name))

    def write(self, start: int, stop: int, values: Values, provenance: Provenance) -> None:
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            file.attrs.update({key: json.dumps(part) for key, part in provenance._asdict().items()})
            file["trial"] = np.arange(start, stop)
            for name, array in values.items():
                file.create_dataset(name, data=array, compression="gzip", compression_opts=1)
        content = buffer.getvalue()
        self.folder.mkdir(parents=True, exist_ok=True)
        name = f"{start:09d}-{stop:09d}-{self._digest(start, stop, content)}.h5"
        write_output(self.folder / name, content, overwrite=True)

    def missing(self, trials: int, shard_size: int) -> list[tuple[int, int]]:
        """The ranges still to compute. Damaged shards are removed, with a notice."""
        stored, damaged = np.zeros(trials, bool), set(self.files())
        for shard in self:
            stored[shard.start : shard.stop] = True
            damaged.discard(shard.path)
        for path in sorted(damaged):
            log.warning("%s is damaged; its trials will be computed again.", path)
            path.unlink()
        gaps = np.flatnonzero(np.diff(stored, prepend=True, append=True)).reshape(-1, 2)
        return [
            (start, min(start + shard_size, high))
            for low, high in gaps.tolist()
            for start in range(low, high, shard_size)
        ]

    def read(self, trials: int) -> Values | None:
        """The first `trials` trials, or None unless all are there and sound."""
        values: Values = {}
        stored = np.zeros(trials, bool)
        for shard in (shard for shard in self if shard.start < trials):
            for name, part in shard.values().items():
                if name not in values:
                    values[name] = np.empty((trials, *part.shape[1:]), part.dtype)
                values[name][shard.start : shard.stop] = part[: trials - shard.start]
            stored[shard.start : shard.stop] = True
        return values if stored.all() else None

    def __iter__(self) -> Iterator[Shard]:
        """The sound shards."""
        for path in self.files():
            first, last, digest = path.stem.split("-")
            shard = Shard(path, int(first), int(last), path.read_bytes())
            if self._digest(shard.start, shard.stop, shard.content) == digest:
                yield shard

    def _digest(self, start: int, stop: int, content: bytes) -> str:
        return hashlib.sha256(f"{self._key}/{start}/{stop}/".encode() + content).hexdigest()[:16]
