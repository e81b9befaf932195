"""Compiled code on disk: used when it is right, and harmless when it is not."""

import os
from functools import partial

import jax
import numpy as np
import pytest

from toa_cli.kernels import code_cache, jax_internals
from toa_cli.kernels.executables import executable
from toa_cli.kernels.jax_internals import compiled

ONES = np.ones(2000, np.float32)
pytestmark = pytest.mark.skipif(not jax_internals.stores_code(), reason="this JAX stores no code")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TOA_CACHE", str(tmp_path))
    return tmp_path / "compiled"


@pytest.fixture
def compiles(monkeypatch):
    """Runs a kernel as a new process would, checks its values, and tells if it was compiled."""
    calls, original = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda s: calls.append(s) or original(s))

    def run(middle=2):
        weights = np.arange(len(ONES), dtype=np.float32)
        weights[1000] = middle
        kernel = partial(compiled, static_argnums=0)(lambda _, values: values * weights)
        calls.clear()
        np.testing.assert_array_equal(executable(kernel, None, ONES)(ONES), weights)
        return bool(calls)

    return run


def test_code_is_compiled_once_for_each_program_and_cpu(folder, compiles, monkeypatch):
    assert [compiles(), compiles(), compiles(middle=3), compiles()] == [True, False, True, False]
    monkeypatch.setattr(code_cache, "_cpu_type", lambda: "another")
    assert compiles()
    assert jax.config.values["jax_compilation_cache_dir"] is None


@pytest.mark.parametrize("embedded", [True, False])
def test_a_large_constant_that_changes_never_meets_stale_code(folder, monkeypatch, embedded):
    """Newer JAX keeps constants of over 1 kB out of the program's text, unless it is told to."""
    if not embedded:
        monkeypatch.setattr(jax_internals, "_embedding_limit", None)
    for factor in (2, 3):
        weights = np.full(len(ONES), factor, np.float32) + np.arange(len(ONES), dtype=np.float32)
        kernel = partial(compiled, static_argnums=0)(lambda _, values, w=weights: values * w)
        np.testing.assert_array_equal(executable(kernel, None, ONES)(ONES), weights)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "foreign"])
def test_a_damaged_entry_is_replaced(folder, compiles, damage):
    compiles()
    (path,) = folder.iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= damage == "flipped"
    path.write_bytes(content[: {"empty": 0, "cut": -100}.get(damage)])
    if damage == "foreign":
        code_cache.store(path, b"whole, but no program")
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize("trouble", ["off", "a file", "shared", "full"])
def test_without_a_usable_folder_it_only_compiles(folder, compiles, monkeypatch, trouble):
    monkeypatch.chdir(folder.parent)
    if trouble == "off":
        monkeypatch.setenv("TOA_CACHE", "off")
    elif trouble == "a file":
        folder.touch()
    elif trouble == "shared":
        folder.mkdir()
        folder.chmod(0o777)
    else:
        monkeypatch.setattr(code_cache, "write_output", lambda *_, **__: os.write(-1, b""))
    assert [compiles(), compiles()] == [True, True]
    assert not list(folder.parent.rglob("*.toa-code"))


def test_it_is_on_by_default_unless_jax_has_a_cache(tmp_path, compiles, monkeypatch):
    monkeypatch.delenv("TOA_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert [compiles(), compiles()] == [True, False]
    assert len(list((tmp_path / "toa" / "compiled").iterdir())) == 1
    values = jax.config.values | {"jax_compilation_cache_dir": "the host's"}
    monkeypatch.setattr(type(jax.config), "values", values)
    assert compiles()
    monkeypatch.setenv("TOA_CACHE", str(tmp_path / "toa"))
    assert compiles()


def test_the_least_used_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(code_cache, "MAX_BYTES", 3500)
    old, used, recent, new = map(code_cache.entry, "abcd")
    killed, mine = folder / f".{old.name}.1.toa-partial", folder / "mine.txt"
    for path in (killed, mine):
        path.write_bytes(bytes(400))
    for path in (used, old, recent):
        code_cache.store(path, bytes(1000))
    for time, path in enumerate((mine, killed, used, old, recent)):
        os.utime(path, (time, time))
    assert code_cache.load(used) == bytes(1000)
    code_cache.store(new, bytes(1000))
    assert set(folder.iterdir()) == {used, recent, new, mine}
