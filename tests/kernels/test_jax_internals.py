"""The non-public parts of JAX change speed alone, and stay in their one file."""

import json
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from scenes import ROOT, SETUP, trial

from toa_cli.estimators.glrt import Glrt
from toa_cli.kernels import jax_internals

# Also inside a host's `jit`, and with a mesh of two devices.
PROGRAM = """
import json, sys, jax, numpy as np, toa_cli
from toa_cli.estimators.base import Setup
from toa_cli.estimators.glrt import Glrt
from toa_cli.kernels.jax_internals import active_parts

setup = Setup(toa_cli.Signal().template(), toa_cli.AntennaArray())
captures, found = np.load(sys.argv[1]), {"parts": active_parts()}

@jax.jit
def host():
    found["delay"] = Glrt().bind(setup, 13)(captures[..., 19:169].copy()).delay.tolist()

host()
with jax.set_mesh(jax.make_mesh((2,), ("batch",), (jax.sharding.AxisType.Explicit,))):
    found["scores"] = Glrt((1, 2, 4)).bind_coarse(setup)(captures).tolist()
print(json.dumps(found))
"""


def test_every_fallback_gives_the_same_values(tmp_path):
    captures = trial(0).captures(30, (-20,))
    np.save(tmp_path / "captures.npy", captures)
    settings = {"TOA_JAX_INTERNALS": "off", "JAX_NUM_CPU_DEVICES": "2", "TOA_CACHE": str(tmp_path)}
    command = [sys.executable, "-W", "error", "-c", PROGRAM, tmp_path / "captures.npy"]
    plain = json.loads(subprocess.check_output(command, env=os.environ | settings))
    assert plain["parts"] == dict.fromkeys(jax_internals.active_parts(), False)
    assert not list(tmp_path.rglob("*.toa-code"))
    delay = Glrt().bind(SETUP, 13)(captures[..., 19:169].copy()).delay
    np.testing.assert_allclose(plain["delay"], delay, rtol=0, atol=1e-7)
    scores = Glrt((1, 2, 4)).bind_coarse(SETUP)(captures)
    np.testing.assert_allclose(plain["scores"], scores, rtol=1e-8)


@pytest.mark.skipif(jax.__version_info__ < (0, 10, 2), reason="older versions lack some parts")
def test_every_part_is_found_on_a_tested_version():
    assert all(jax_internals.active_parts().values())
    assert "fused loops on, " in jax_internals.describe_parts()


@pytest.mark.parametrize(
    ("version", "tuned", "stored"),
    [
        ((0, 8, 0), False, True),
        ((0, 9, 0, 1), False, True),
        ((0, 9, 2), False, False),
        ((0, 10, 1), True, False),
        ((0, 10, 2), True, True),
        ((*jax_internals.LAST_TESTED, 9), True, True),
        ((1, 0, 0), False, False),
    ],
)
def test_what_each_version_may_use(version, tuned, stored):
    assert jax_internals.allows_tuning(version) == tuned
    assert jax_internals.allows_stored_code(version) == stored


def test_jax_is_capped_at_the_last_tested_version():
    major, minor = jax_internals.LAST_TESTED
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    assert re.search(r'"jax>=[\d.]+,<(.*)"', project)[1] == f"{major}.{minor + 1}"


def test_no_other_file_uses_a_non_public_part():
    pattern = re.compile(r"jax\.(_src|experimental|extend|core)\b|import jaxlib|from jaxlib|xla_")
    files = (ROOT / "toa_cli").rglob("*.py")
    users = [path.name for path in files if pattern.search(path.read_text(encoding="utf-8"))]
    assert users == ["jax_internals.py"]
