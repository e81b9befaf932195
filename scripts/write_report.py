"""Write the report's pages on the runs in a folder: `python scripts/write_report.py FOLDER`.

`toa report` first makes every table and picture again. Runs that have just finished have drawn
their own, so the Makefile saves that time.
"""

import sys
from pathlib import Path

from toa_cli.report.run_view import Run
from toa_cli.report.text.page import check_pages, write_pages
from toa_cli.runs.manifest import MANIFEST, read_manifest
from toa_cli.support.errors import InputError

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    try:
        check_pages(folder)
        holders = [path.parent for path in sorted(folder.glob(f"*/{MANIFEST}"))]
        for page in write_pages(folder, [Run.read(path, read_manifest(path)) for path in holders]):
            print(f"Wrote {page}")
    except InputError as error:
        sys.exit(f"Error: {error}")
