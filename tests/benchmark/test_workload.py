"""The benchmark's measure of memory."""

import os
import shutil

import numpy as np
import pytest

from toa_cli.benchmark import workload


@pytest.mark.skipif(os.name == "nt", reason="Windows tells no peak memory")
def test_memory_is_measured_without_proc_too(tmp_path, monkeypatch):
    np.ones(2**23)  # 64 MiB
    wanted = workload.peak_mb()
    monkeypatch.setattr(workload, "_PROC", tmp_path)
    assert 64 < wanted <= workload.peak_mb() + 8 < 100 * wanted
    if shutil.which("ps"):
        assert 10 < workload.peak_mb(os.getpid()) <= wanted + 8


def test_unknown_memory_is_nan_and_not_zero(tmp_path, monkeypatch):
    monkeypatch.setattr(workload, "_PROC", tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert np.isnan(workload.peak_mb(os.getpid()))
