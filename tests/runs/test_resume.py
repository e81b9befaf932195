"""Nothing is lost, whatever stops a run."""

import errno
import json
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from launching import RUN, launch, shards, wait_until, worker_ids, write_configs

from toa_cli.runs import shards as shard_module


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run that nothing disturbed, on one worker."""
    folder = tmp_path_factory.mktemp("finished")
    write_configs(folder)
    with launch(folder, *RUN, "out=out", "workers=1", "shard_size=30") as run:
        _, error = run.communicate()
    assert run.returncode == 0, error
    return folder / "out"


@pytest.fixture
def out(tmp_path):
    write_configs(tmp_path)
    return tmp_path / "out"


def same_tables(first, second):
    return all(
        (first / n).read_bytes() == (second / n).read_bytes() for n in ("errors.csv", "cdf.csv")
    )


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("stop", "code"), [("interrupt", 130), ("kill", -9)])
def test_a_stopped_run_resumes_to_the_same_tables(toa, tmp_path, out, finished, stop, code):
    (tmp_path / "hold").touch()
    with launch(tmp_path, *RUN, "out=out", "workers=2") as run:
        wait_until(lambda: len(shards(out)) >= 2)
        busy, _, message = toa(*RUN, "out=out")
        if stop == "kill":
            run.kill()
        else:
            parent = psutil.Process(run.pid)
            for process in (*parent.children(), parent):  # as Ctrl-C reaches them all
                process.send_signal(signal.SIGINT)
        _, error = run.communicate()
    assert (busy, "Another toa is using" in message) == (2, True)
    assert (run.returncode, "Traceback" in error) == (code, False)
    wait_until(lambda: all(map(gone, worker_ids(tmp_path))))
    kept = shards(out)
    (tmp_path / "hold").unlink()
    assert "already stored" in toa(*RUN, "out=out", "workers=1", "shard_size=7")[2]
    assert set(kept) < set(shards(out))
    assert same_tables(out, finished)


def test_a_dead_worker_is_replaced(tmp_path, out, finished):
    (tmp_path / "hold").touch()
    with launch(tmp_path, *RUN, "out=out", "workers=2") as run:
        wait_until(lambda: shards(out))
        children = psutil.Process(run.pid).children()
        next(child for child in children if child.pid in worker_ids(tmp_path)).kill()
        (tmp_path / "hold").unlink()
        _, error = run.communicate()
    assert (run.returncode, "A worker died" in error) == (0, True)
    assert same_tables(out, finished)


def test_a_full_disk_and_a_damaged_shard(toa, out, finished, monkeypatch):
    shutil.copytree(finished, out)
    first, second, *rest = shards(out)
    first.write_bytes(first.read_bytes()[:-9] + b"corrupted")
    second.unlink()

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(shard_module, "write_output", full)
        code, _, error = toa(*RUN, "out=out", "workers=1")
    assert (code, "is damaged" in error, "No space left" in error) == (1, True, True)
    assert shards(out) == rest
    assert toa(*RUN, "out=out", "workers=1")[0] == 0
    assert same_tables(out, finished)


def test_only_new_trials_are_computed(toa, tmp_path, out, finished):
    shutil.copytree(finished, out)
    assert toa(*RUN, "out=out", "trials=125", "workers=1")[0] == 0
    assert len((tmp_path / "workers").read_text().split()) == 5 * 2  # trials times SIRs
    assert not same_tables(out, finished)
    assert toa(*RUN, "out=out")[0] == 0
    assert same_tables(out, finished)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("seed=1", "seed is 0 there and 1 here"),
        ("dataset=workshop", "dataset.checksum"),
        ("code", "methods.mine.source"),
        ("numerics", "numerics.toa"),
    ],
)
def test_another_runs_folder_is_refused(toa, tmp_path, out, finished, monkeypatch, change, named):
    shutil.copytree(finished, out)
    if change == "code":
        with (tmp_path / "configs" / "mine.py").open("a") as file:
            file.write("# changed")
    if change == "numerics":
        monkeypatch.setattr("toa_cli.runs.job.NUMERICS_VERSION", 0)
    code, _, error = toa(*RUN, "out=out", *([change] if "=" in change else []))
    assert (code, named in error) == (2, True)
    assert same_tables(out, finished)


def test_overwrite_removes_only_what_toa_wrote(toa, out, finished):
    shutil.copytree(finished, out)
    mine = [out / "notes.txt", out / "mine.csv", out / "trials" / "main" / "mine.h5"]
    for path in mine:
        path.write_text("mine")
    assert toa("run", "experiment=fig1", "out=out", "overwrite=true")[0] == 0
    assert [path.read_text() for path in mine] == ["mine"] * 3
    assert (shards(out), (out / "errors.csv").exists()) == (mine[2:], False)


def test_a_users_file_with_one_of_our_names_is_never_replaced(toa, out):
    out.mkdir()
    (out / "errors.csv").write_text("mine")
    code, _, error = toa(*RUN, "out=out", "overwrite=true")
    assert (code, "did not write" in error, (out / "errors.csv").read_text()) == (2, True, "mine")


def dask(folder, program, with_toa=True):
    """A scheduler or a worker on this machine."""
    hide = "" if with_toa else "import sys; sys.modules['toa_cli'] = None; "
    code = f"{hide}from distributed.cli.dask_{program} import main; main()"
    own = ["--port", "0"] if program == "scheduler" else ["--nthreads", "1", "--no-nanny"]
    common = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file file"
    command = [sys.executable, "-c", code, *own, *common.split()]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler that has no toa: its address, and a way to add workers."""
    remote = tmp_path / "remote"  # the workers' folder, without the configs
    remote.mkdir()
    processes, file = [dask(remote, "scheduler", with_toa=False)], remote / "file"

    def add_worker(with_toa=True):
        processes.append(dask(remote, "worker", with_toa))
        return processes[-1]

    try:
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"], add_worker
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_tables_though_a_worker_dies(tmp_path, out, finished, cluster):
    (address, add_worker), remote = cluster, tmp_path / "remote"
    (remote / "hold").touch()
    first, _ = add_worker(), add_worker()
    with launch(tmp_path, *RUN, "out=out", f"scheduler={address}") as run:
        wait_until(lambda: shards(out) and len(worker_ids(remote)) == 2)
        first.kill()
        (remote / "hold").unlink()
        _, error = run.communicate()
    assert run.returncode == 0, error
    assert not (tmp_path / "workers").exists()
    assert same_tables(out, finished)


def test_a_dask_worker_without_toa_is_named_whenever_it_joins(toa, tmp_path, out, cluster):
    address, add_worker = cluster
    with launch(tmp_path, *RUN, "out=out", f"scheduler={address}") as run:
        assert any("no workers yet" in line for line in run.stderr)
        add_worker(with_toa=False)
        try:
            _, error = run.communicate(timeout=120)
        finally:
            run.kill()
    assert (run.returncode, "workers have toa" in error, "Traceback" in error) == (1, True, False)
    code, _, error = toa(*RUN, "out=other", f"scheduler={address}")
    assert (code, "worker tcp://127.0.0.1" in error, "cannot import toa" in error) == (
        2,
        True,
        True,
    )
    assert not (tmp_path / "other").exists()
