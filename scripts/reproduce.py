"""Run experiments into a folder, and report on it: `python scripts/reproduce.py FOLDER NAME...`.

Two run at a time, in the order given and each on half the cores, so that one computes while the
other compiles or draws. A stopped run resumes. Results from other settings are replaced.
"""

import multiprocessing
import os
import sys
from pathlib import Path
from typing import Any

from toa_cli.support.errors import InputError, RunError
from toa_cli.support.machine import usable_cpus


def run_queued(queue: Any, folder: Path) -> None:
    """Until the queue gives None. One process serves them all, so it imports toa once."""
    from toa_cli.api.runs import Prepared
    from toa_cli.config.compose import compose_config
    from toa_cli.report.text.run_summary import run_summary

    keys = ["overwrite=true", "published=true", f"workers={(len(usable_cpus()) + 1) // 2}"]
    for name in iter(queue.get, None):
        try:
            run = Prepared.of(compose_config([f"experiment={name}", *keys])).execute(folder / name)
        except (InputError, RunError) as error:
            sys.exit(f"Error in {name}: {error}")
        print(run_summary(run), end="\n\n", flush=True)


def write_report(folder: Path) -> None:
    """As `toa report`, without drawing each run again."""
    from toa_cli.report.run_view import RunView
    from toa_cli.report.text.page import write_pages
    from toa_cli.runs.manifest import MANIFEST, read_manifest

    holders = [path.parent for path in sorted(folder.glob(f"*/{MANIFEST}"))]
    try:
        for page in write_pages(
            folder, [RunView.read(path, read_manifest(path)) for path in holders]
        ):
            print(f"Wrote {page}")
    except InputError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    folder, names = Path(sys.argv[1]), sys.argv[2:]
    os.environ["TQDM_DISABLE"] = "1"  # two bars would overwrite each other
    context = multiprocessing.get_context("spawn")
    queue = context.SimpleQueue()
    for name in (*names, None, None):
        queue.put(name)
    other = context.Process(target=run_queued, args=(queue, folder))
    other.start()
    run_queued(queue, folder)
    other.join()
    if other.exitcode:
        sys.exit(1)
    write_report(folder)
