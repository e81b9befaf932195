"""The number of local workers."""

import sys

import pytest

from toa_cli.runs.local_engine import allowed_workers


@pytest.mark.parametrize(("system", "allowed"), [("win32", 61), ("linux", 128)])
def test_windows_gets_at_most_61_workers(system, allowed, monkeypatch):
    monkeypatch.setattr(sys, "platform", system)
    assert (allowed_workers(8), allowed_workers(128)) == (8, allowed)
