"""The environment and the reuse of local workers."""

import multiprocessing
import os

import numpy as np

import toa_cli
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


def test_workers_start_from_a_child_process(tmp_path):
    words = ("methods=fdnc", "trials=2", "workers=1", f"out={tmp_path}/run")
    child = multiprocessing.get_context("spawn").Process(target=toa_cli.run, args=words)
    child.start()
    child.join()
    assert child.exitcode == 0
