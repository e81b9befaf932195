import logging
import os
import signal
import sys

import pytest
import shape_checks
from hypothesis import settings

from toa_cli.support.machine import ONE_THREAD

os.environ.update(ONE_THREAD)
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
shape_checks.install()
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")


@pytest.fixture
def notices(caplog, monkeypatch):
    """The package's log, whatever an earlier call of `main` did to it."""
    log = logging.getLogger("toa_cli")
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)
    caplog.set_level(logging.INFO, "toa_cli")
    return caplog


@pytest.fixture
def toa(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder. Gives exit code, stdout and stderr."""
    from toa_cli.cli.app import main  # only now that the shape checks are in place

    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(logging.getLogger("toa_cli"), "handlers", [])
        monkeypatch.setattr(sys, "argv", ["toa", *map(str, words)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or 0, *capsys.readouterr()

    return run
