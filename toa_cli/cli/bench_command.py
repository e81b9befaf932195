"""`toa bench`."""

import os
import pkgutil
import subprocess
import sys
from typing import Annotated

import typer

from toa_cli.support.errors import unknown
from toa_cli.support.machine import ONE_THREAD, cpu_name, pin, usable_cpus

# Each part's function in `toa_cli.benchmark`, which returns a title and a table, and the cores
# that it is given: one, or None for all.
_PARTS = {
    "kernels": ("estimators:kernels", 1),
    "methods": ("estimators:methods", 1),
    "sizes": ("estimators:sizes", 1),
    "scan": ("scanning:scan", 1),
    "busy": ("scanning:busy", 1),
    "large": ("scanning:large", 1),
    "scenes": ("ordinary_scenes:ordinary_scenes", 1),
    "positions": ("locating:positions", 1),
    "epochs": ("locating:epochs", 1),
    "scaling": ("scanning:scaling", None),
    "streaming": ("scanning:streaming", None),
    "hosts": ("hosts:hosts", None),
    "workers": ("processes:workers", None),
    "startup": ("processes:startup", None),
}


def bench(
    parts: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PART]...",
            help=f"Any of {', '.join(_PARTS)}. By default all.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Measure speed and memory, as ratios within one run. Keep the machine idle meanwhile.

    \b
    Examples:
      toa bench
      toa bench kernels
    """
    for part in parts or ():
        if part not in _PARTS:
            raise unknown("part", part, _PARTS)
    cpus = usable_cpus()
    os.environ.update(ONE_THREAD)
    print(f"CPU: {cpu_name()}; {len(cpus)} usable core(s)")
    print(_jax_parts())
    for part in parts or _PARTS:
        function, cores = _PARTS[part]
        pin(cpus[:cores])
        title, rows = pkgutil.resolve_name(f"toa_cli.benchmark.{function}")()
        print(f"\n{title}\n{rows.to_string(index=False)}", flush=True)


def _jax_parts() -> str:
    """Asked of another process, as JAX sizes its thread pools by the cores that it starts on."""
    code = "from toa_cli.kernels.jax_internals import describe_parts; print(describe_parts())"
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()
