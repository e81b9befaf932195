"""Small operations on batches of complex matrices."""

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.blas import zherk
from scipy.linalg.lapack import ztrtri

_MANY = 8  # matrices, from which inverting them all by halves beats LAPACK on each
_LARGE = 64  # rows, above which a BLAS or LAPACK call for each matrix wins anyway


def power(values: np.ndarray) -> np.ndarray:
    """|values|^2, without the square root."""
    return values.real**2 + values.imag**2


def gram(rows: Complex[np.ndarray, "*batch M N"]) -> Complex[np.ndarray, "*batch M M"]:
    """R = Y Y^H."""
    if rows.ndim != 3 or rows.shape[1] <= _LARGE or rows.dtype != complex or not len(rows):
        return rows @ rows.conj().mT
    halves = np.stack([zherk(1.0, matrix.T, trans=2).T for matrix in rows])
    return halves + np.tril(halves, -1).conj().mT


def times(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """matrices @ rows in the precision of `rows`, and quick for an inner dimension of one."""
    matrices = matrices.astype(rows.dtype, copy=False)
    return matrices * rows if matrices.shape[-1] == 1 else matrices @ rows


def phase_ramps(cycles: np.ndarray, first: int, count: int, dtype: np.dtype) -> np.ndarray:
    """exp(2 pi j cycles n) for `count` whole numbers n from `first`, along a new last axis.

    It is the outer product of two short tables, which spares most of the exponentials.
    """
    width = 1 << count.bit_length() // 2
    steps = np.append(np.arange(first, first + count, width), np.arange(width))
    turns = cycles[..., None] * steps
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.finfo(dtype).dtype)
    table = np.empty(angles.shape, dtype)
    table.real, table.imag = np.cos(angles), np.sin(angles)
    product = table[..., :-width, None] * table[..., None, -width:]
    return product.reshape(*cycles.shape, (len(steps) - width) * width)[..., :count]


def whiteners(
    grams: Complex[np.ndarray, "batch M M"], loading: Float[np.ndarray, "*rows M"]
) -> Complex[np.ndarray, "batch M M"]:
    """L^-1, where L L^H is a Gram matrix with `loading` added to its diagonal."""
    size = grams.shape[-1]
    if size == 1:
        return 1 / np.sqrt(grams + loading[..., None])
    factors = np.linalg.cholesky(grams + loading[..., None] * np.eye(size))
    if 0 < len(grams) < _MANY or size > _LARGE:
        return np.stack([ztrtri(factor, lower=True)[0] for factor in factors])
    _invert_triangles(factors)
    return factors


def _invert_triangles(lower: np.ndarray) -> None:
    """In place, by halves."""
    size = lower.shape[-1]
    if size == 1:
        np.divide(1, lower, out=lower)
        return
    half = size // 2
    first, below, last = (
        lower[..., :half, :half],
        lower[..., half:, :half],
        lower[..., half:, half:],
    )
    if size % 2:
        _invert_triangles(first)
        _invert_triangles(last)
    else:
        step = half * sum(lower.strides[-2:])
        _invert_triangles(as_strided(first, (2, *first.shape), (step, *first.strides)))
    below[...] = -(last * below * first if size == 2 else last @ below @ first)
