"""Folders on a file system that has no locks."""

import errno
import fcntl
import os
import socket

import pytest

from toa_cli.runs import locks
from toa_cli.support.errors import InputError


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.4)


def test_a_live_run_keeps_others_out(tmp_path):
    with locks.locked(tmp_path):
        with pytest.raises(InputError, match=r"holds .*\.lease"), locks.locked(tmp_path):
            pass
        assert (tmp_path / locks.LEASE).exists()
    assert not list(tmp_path.iterdir())


def test_a_run_killed_on_another_node_blocks_nobody(tmp_path, notices):
    with locks.locked(tmp_path):
        left = (tmp_path / locks.LEASE).read_text().replace(socket.gethostname(), "node7")
    (tmp_path / locks.LEASE).write_text(left)
    with locks.locked(tmp_path):
        assert "node7" in left and "node7" not in (tmp_path / locks.LEASE).read_text()
    assert str(tmp_path / locks.LEASE) in notices.text


def test_a_run_that_was_taken_over_leaves_the_new_lease(tmp_path):
    with locks.locked(tmp_path):
        (tmp_path / "new").write_bytes(b"another")
        (tmp_path / "new").replace(tmp_path / locks.LEASE)
    assert (tmp_path / locks.LEASE).read_bytes() == b"another"
