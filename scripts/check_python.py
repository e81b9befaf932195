"""Say in one line why toa cannot be installed on this Python. It runs on Python 3.6 and later.

`python scripts/check_python.py` prints nothing if JAX supports this Python's version.
`python scripts/check_python.py PIP_LOG` explains a failed install, and exits with code 1.
"""

import platform
import re
import sys
from pathlib import Path

OLDEST, NEWEST = (3, 11), (3, 15)  # those for which a JAX below pyproject.toml's cap has wheels
HERE = "{}.{}".format(*sys.version_info)
ADVICE = "make PYTHON=python3.14"


def version_problem() -> str:
    """Why JAX does not run on this Python, or nothing."""
    name = platform.python_implementation().replace("CPython", "Python")
    if name == "Python" and OLDEST <= sys.version_info[:2] <= NEWEST:
        return ""
    supported = "{}.{} to {}.{}".format(*OLDEST, *NEWEST)
    return f"toa's JAX supports Python {supported}, and this is {name} {HERE}. Try: {ADVICE}"


def install_problem(log: Path) -> str:
    """One line if a package has no wheel for this Python, or else all that pip said."""
    said = log.read_text(encoding="utf-8", errors="replace")
    if "Retrying" in said:  # the network is at fault
        return said
    where = f"has no wheel for Python {HERE} on {platform.system()} {platform.machine()}"
    if re.search(r"(wheel for|Failed to build) '?h5py", said):
        return (
            f"h5py {where}, and cannot be built (see {log}). Install HDF5's headers, or delete "
            f"{log.parent} and try: {ADVICE}"
        )
    if re.search(r"No matching distribution found for jax(lib)?\b|depends on jaxlib", said):
        return f"JAX {where} (see {log})."
    return said


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(install_problem(Path(sys.argv[1])))
    print(version_problem())
