"""Small operations on batches of complex samples."""

import numpy as np
from jaxtyping import Complex, Float


def power(values: np.ndarray) -> np.ndarray:
    """|values|^2, without the square root."""
    return values.real**2 + values.imag**2


def gram(rows: Complex[np.ndarray, "*batch M N"]) -> Complex[np.ndarray, "*batch M M"]:
    """R = Y Y^H."""
    return rows @ rows.conj().mT


def whiteners(
    grams: Complex[np.ndarray, "*batch M M"], loading: Float[np.ndarray, "*rows M"]
) -> Complex[np.ndarray, "*batch M M"]:
    """L^-1, where L L^H is a Gram matrix with `loading` added to its diagonal."""
    return np.linalg.inv(np.linalg.cholesky(grams + loading[..., None] * np.eye(grams.shape[-1])))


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
