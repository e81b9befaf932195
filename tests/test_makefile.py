"""The Makefile's lists of experiments, and its check of the Python."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from scenes import ROOT

from toa_cli.support.catalog import options


def listed(name):
    text = (ROOT / "Makefile").read_text(encoding="utf-8").replace("\\\n", " ")
    return re.search(rf"(?m)^{name} := (.*)", text)[1].split()


def test_every_experiment_is_run_small_and_published_once():
    packaged = sorted(options("experiment"))
    assert sorted(listed("SMOKE")) == packaged
    published = [*listed("REPRODUCE"), *listed("BEYOND")]
    assert sorted([*published, "antennas", "bandwidth", "partitions", "echo", "rmse"]) == packaged


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize("version", [(3, 10), (3, 16), None])
def test_a_python_without_jax_is_refused_in_one_line(version, tmp_path):
    python = tmp_path / "python"
    if version:
        code = f"import sys; sys.version_info = {version}; exec(open(sys.argv.pop()).read())"
        python.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "{code}" "$@"\n')
        python.chmod(0o755)
    command = ["make", "run", f"PYTHON={python}", f"VENV={tmp_path / 'venv'}"]
    alone = {name: value for name, value in os.environ.items() if "MAKE" not in name}
    done = subprocess.run(command, cwd=ROOT, env=alone, capture_output=True, text=True)
    (line,) = (done.stdout + done.stderr).splitlines()
    assert ("this is Python {}.{}.".format(*version) if version else "cannot be run") in line
    assert done.returncode and not (tmp_path / "venv").exists()


@pytest.mark.parametrize(
    ("log", "shown"),
    [
        ("Collecting\nERROR: Failed building wheel for h5py\n", "h5py has no wheel"),
        ("Collecting\nERROR: No matching distribution found for jaxlib<=0.12", "JAX has no wheel"),
        ("Retrying: ConnectionError\nERROR: No matching distribution found for jaxlib", "Retrying"),
    ],
)
def test_a_missing_wheel_is_named_and_other_failures_are_shown(log, shown, tmp_path):
    (tmp_path / "pip.log").write_text(log)
    command = [sys.executable, ROOT / "scripts" / "check_python.py", tmp_path / "pip.log"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.startswith(shown)
