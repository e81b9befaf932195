"""The eigenvalue solver against LAPACK."""

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scenes import noise, trial

from toa_cli.kernels import eigenbasis
from toa_cli.kernels.jax_internals import compiled, fuses_loops
from toa_cli.kernels.jax_settings import own_settings

SOLVE = compiled(eigenbasis.in_eigenbasis)


def spectrum(kind, rows, rng):
    values = np.sort(10 ** rng.uniform(-3, 0, rows))
    if kind == "graded":
        values = np.sort(10 ** rng.uniform(-13, 0, rows))
    if kind == "singular":
        values[: rng.integers(1, rows)] = 0
    if kind == "repeated":
        values = np.sort(rng.choice(values[:5], rows))
    if kind == "close":
        place = rng.integers(1, rows)
        values[place - 1] = values[place] * (1 - 10 ** rng.uniform(-12, -2))
    return values * (kind != "zero")


def check(solve, gram, columns):
    """Eigenvectors are not unique, but columns^H f(gram) columns is, for any function f."""
    with own_settings():
        values, parts = map(np.asarray, solve(gram, columns))
    real, imag = np.split(parts.T, 2)
    turned, (wanted, vectors) = real + 1j * imag, np.linalg.eigh(gram)
    top = wanted[-1] or 1
    np.testing.assert_allclose(values, wanted, rtol=0, atol=1e-13 * top)
    for weight in (np.ones_like, lambda x: x / top, lambda x: 1 / (1 + 1e4 * x / top)):
        theirs = vectors.conj().T @ columns
        np.testing.assert_allclose(
            turned.conj().T * weight(values) @ turned,
            theirs.conj().T * weight(wanted) @ theirs,
            atol=1e-9,
        )


@pytest.mark.parametrize("rows", [25, 32])
@settings(max_examples=150)
@given(
    kind=st.sampled_from(["plain", "graded", "singular", "repeated", "close"]),
    blocks=st.sampled_from([1, 1, 2, 32]),  # the tridiagonal matrix falls into as many
    scale=st.sampled_from([1e-6, 1, 1e7]),
    seed=st.integers(0, 2**32),
)
@example(kind="zero", blocks=1, scale=1, seed=0)
def test_any_spectrum_gives_what_lapack_gives(rows, kind, blocks, scale, seed):
    rng, block = np.random.default_rng(seed), np.arange(rows) * blocks // rows
    vectors = np.linalg.qr(noise(seed, rows, rows) * (block == block[:, None])).Q
    gram = vectors * rng.permutation(scale * spectrum(kind, rows, rng)) @ vectors.conj().T
    check(SOLVE, (gram + gram.conj().T) / 2, noise(seed + 1, rows, 16))


@pytest.mark.skipif(not fuses_loops(), reason="other versions of JAX always use LAPACK")
def test_real_windows_need_no_lapack(monkeypatch):
    monkeypatch.setattr(jax.numpy.linalg, "eigh", lambda gram, **_: (gram[0].real * np.nan, gram))
    solve = compiled(lambda *arguments: eigenbasis.in_eigenbasis(*arguments))
    for index in range(10):
        for window in trial(index).windows(30, (-20, np.inf)):
            check(solve, window @ window.conj().T, noise(index, 32, 16))
