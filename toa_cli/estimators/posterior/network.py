"""The network that weighs the estimators, and its file.

For each position it gives a hazard: the probability that the first path is there, if it is no
earlier. So tiles chain into a search of any length, and what is left means that no path came.
Given the position, the delay has a mixture of logistic densities, each centred on a weighted mean
of the estimators' steps.
"""

import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toa_cli.estimators.posterior.features import POSITIONS_PER_CELL, SOUGHT, STEPS
from toa_cli.support.errors import InputError, require
from toa_cli.support.file_watch import file_digest
from toa_cli.support.files import output_file

FORMAT, VERSION = "toa-posterior", 1
PACKAGED = Path(__file__).parents[2] / "data" / "posterior.npz"
_FEATURES, _WIDTH, _DILATIONS, _COMPONENTS = 220, 64, (1, 2, 4, 8), 2
_MIN_SCALE, _MAX_SCALE = 2e-4, 1.0  # cells
_MAX_FILE_BYTES = 2**24
# Each layer's matrix, whose last row is its bias.
SHAPES = {
    "input": (_FEATURES + 1, _WIDTH),
    **{f"convolution{d}": (3 * _WIDTH + 1, _WIDTH) for d in _DILATIONS},
    **{f"mix{d}": (_WIDTH + 1, _WIDTH) for d in _DILATIONS},
    "output": (_WIDTH + 1, 1 + _COMPONENTS * (3 + STEPS)),
}

Weights = dict[str, Any]


class Hazards(NamedTuple):
    """For the positions that are sought. Delays are in cells from the first of them."""

    log_survival: Any  # (B, positions + 1): that no path came before each, and in all the tile
    log_weights: Any  # (B, positions, components)
    centres: Any
    scales: Any


def forward(weights: Weights, features: Any, steps: Any) -> Hazards:
    """On `Tiles` in NumPy, or in JAX for training."""
    xp = features.__array_namespace__()

    def layer(name: str, values: Any) -> Any:
        flat = xp.reshape(values, (-1, values.shape[-1])) @ weights[name][:-1] + weights[name][-1]
        return xp.reshape(flat, (*values.shape[:-1], -1))

    hidden = layer("input", features)
    for d in _DILATIONS:
        active, edge = xp.maximum(hidden, 0), xp.zeros_like(hidden[:, :d])
        padded = xp.concat([edge, active, edge], axis=1)
        neighbours = xp.concat([padded[:, : -2 * d], active, padded[:, 2 * d :]], axis=2)
        hidden = hidden + layer(f"mix{d}", xp.maximum(layer(f"convolution{d}", neighbours), 0))
    output = layer("output", xp.maximum(hidden[:, SOUGHT], 0))

    logit, rest = (
        2 * output[..., 0] - 4,
        xp.reshape(output[..., 1:], (*output.shape[:2], -1, 3 + STEPS)),
    )
    log_survival = -xp.cumulative_sum(xp.logaddexp(0, logit), axis=1, include_initial=True)
    log_here = log_survival[:, :-1] - xp.logaddexp(0, -logit)
    scales = _MIN_SCALE * (_MAX_SCALE / _MIN_SCALE) ** ((1 + xp.tanh(rest[..., 1] / 2 + 0.5)) / 2)
    gates = xp.exp(8 * xp.tanh(rest[..., 3:] / 4))
    gates = gates / xp.sum(gates, axis=-1, keepdims=True)
    positions = xp.arange(output.shape[1], dtype=output.dtype)[:, None] / POSITIONS_PER_CELL
    centres = (
        positions + xp.sum(gates * steps[:, SOUGHT, None], axis=-1) + 2 * rest[..., 2] * scales
    )
    return Hazards(log_survival, log_here[..., None] + _log_softmax(rest[..., 0]), centres, scales)


def _log_softmax(logits: Any) -> Any:
    xp = logits.__array_namespace__()
    shifted = logits - xp.max(logits, axis=-1, keepdims=True)
    return shifted - xp.log(xp.sum(xp.exp(shifted), axis=-1, keepdims=True))


def save_weights(weights: Weights, path: Path, overwrite: bool = False) -> None:
    with output_file(path, overwrite) as partial, partial.open("wb") as file:
        np.savez(file, format=FORMAT, version=VERSION, **{name: weights[name] for name in SHAPES})


def load_weights(path: Path) -> Weights:
    """The file holds arrays alone, so reading it runs no code."""
    try:
        return _read(path, file_digest(path))
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror}.") from error
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError, EOFError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not a model that toa train wrote, or is damaged.") from error


@lru_cache(maxsize=8)
def _read(path: Path, digest: str) -> Weights:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
        size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        if size > _MAX_FILE_BYTES or str(stored["format"]) != FORMAT:
            raise ValueError(FORMAT)
        version = int(stored["version"])
        require(version == VERSION, f"{path} is a model of version {version}. Upgrade toa.")
        weights = {name: stored[name].astype(np.float32, casting="same_kind") for name in SHAPES}
    if any(w.shape != SHAPES[name] or not np.isfinite(w).all() for name, w in weights.items()):
        raise ValueError(FORMAT)
    return weights
