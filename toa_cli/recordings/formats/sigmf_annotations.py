"""Saving annotations of a SigMF recording in a new metadata file."""

import json
import logging
import os
from pathlib import Path
from typing import Any

from toa_cli._version import __version__
from toa_cli.recordings.formats.sigmf import stored_length
from toa_cli.recordings.formats.sigmf_files import DATA, META, Pair, pairs_of, reading, sigmf_entry
from toa_cli.recordings.formats.sigmf_timing import first_number
from toa_cli.support.errors import InputError, require
from toa_cli.support.files import write_output

log = logging.getLogger(__name__)

_START, _COUNT = "core:sample_start", "core:sample_count"


def check_annotations(source: Path, target: Path) -> Pair:
    """Refuse what `write_annotations` would, so that a command can do so before it scans."""
    entry = sigmf_entry(source)
    if entry is None:
        raise InputError(f"{source} is not a SigMF recording, so it cannot be annotated.")
    require(
        entry.suffix == META,
        f"{source} is a SigMF collection or archive, and annotations belong to one recording. "
        f"Give one of its {META} files, unpacked.",
    )
    require(target.suffix == META, f"Annotations go in a {META} file, not {target.name}.")
    require(
        not (target.exists() and entry.exists() and target.samefile(entry)),
        f"{target} is the recording's own metadata. Give the annotations a new name.",
    )
    with reading(entry):
        (pair,) = pairs_of(entry)
    other = target.with_suffix(DATA)
    require(
        not other.exists() or other.samefile(pair.file),
        f"{target} would pass for the metadata of {other}. Give the annotations another name.",
    )
    return pair


def write_annotations(
    source: Path, target: Path, spans: list[dict[str, Any]], overwrite: bool = False
) -> None:
    """The source's metadata with `spans` added, naming the same data file.

    A span is a SigMF annotation: `core:sample_start`, as `Recording.stored_index` gives it, and
    any other keys. One that overhangs the data is cut to fit. `toa:` keys are declared.
    """
    pair = check_annotations(source, target)
    document, fields = pair.document, pair.document["global"]
    with reading(pair.meta):
        first = first_number(document)
        last = first + stored_length(pair)
        added = [_within(span, first, last) for span in spans]
        merged = [*(document.get("annotations") or ()), *added]
        document["annotations"] = sorted(merged, key=lambda span: span.get(_START, 0))
        declared = [extension["name"] for extension in fields.get("core:extensions", ())]
    if "toa" not in declared and any(key.startswith("toa:") for span in spans for key in span):
        extension = {"name": "toa", "version": __version__, "optional": True}
        fields["core:extensions"] = [*fields.get("core:extensions", ()), extension]
    document["captures"] = document.get("captures") or []
    fields.setdefault("core:version", "1.2.0")
    data = Path(os.path.relpath(pair.file.parent.resolve(), target.parent.resolve()))
    fields["core:dataset"] = (data / pair.file.name).as_posix()
    if data.parts:
        log.warning("Some programs will open %s only in the folder of %s.", target, pair.file)
    write_output(target, json.dumps(document, indent=2) + "\n", overwrite)


def _within(span: dict[str, Any], first: int, last: int) -> dict[str, Any]:
    start = min(max(int(span[_START]), first), last - 1)
    fitted = {key: value for key, value in span.items() if value is not None} | {_START: start}
    if _COUNT in fitted:
        fitted[_COUNT] = max(min(int(span[_START] + span[_COUNT]), last) - start, 1)
    return fitted
