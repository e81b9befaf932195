"""Random numbers that every part of the prior needs."""

import numpy as np


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def amplitude(rng: np.random.Generator, low_db: float, high_db: float) -> float:
    """Uniform in decibels."""
    return float(10 ** (rng.uniform(low_db, high_db) / 20))


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(2 pi j cycles) in single precision, which is several times faster."""
    angles = (2 * np.pi * cycles).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], -1).view(np.complex64)[..., 0]
