"""The benchmark's measure of memory."""

import os
import sys

import numpy as np
import pytest

from toa_cli.benchmark import workload


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_freed_memory_counts_towards_the_peak():
    np.ones(2**23)  # 64 MiB
    assert 64 < workload.peak_mb() <= workload.peak_mb(os.getpid())


def test_unknown_memory_is_nan_and_not_zero(tmp_path, monkeypatch):
    monkeypatch.setattr(workload, "_PROC", tmp_path)
    assert np.isnan(workload.peak_mb(os.getpid()))
