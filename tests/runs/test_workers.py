"""The environment and the reuse of local workers."""

import os

import numpy as np

from toa_cli.runs.job import Job, pack
from toa_cli.runs.local_engine import run_locally


class Surroundings(Job):
    def cells(self):
        return [{}]

    def trial(self, index):
        import jax

        spares = os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE") == "false"
        on_cpu = jax.config.jax_platforms == "cpu"
        return {"process": np.array([os.getpid()]), "safe": np.array([spares and on_cpu])}


def test_a_worker_claims_no_gpu_and_serves_the_next_job(monkeypatch):
    for name in ("JAX_PLATFORMS", "XLA_PYTHON_CLIENT_PREALLOCATE"):
        monkeypatch.delenv(name, raising=False)
    first, second = (dict(run_locally(pack(Surroundings()), [(0, 1)], 1))[0, 1] for _ in "12")
    assert first["safe"].all() and "JAX_PLATFORMS" not in os.environ
    assert first["process"] == second["process"] != os.getpid()
