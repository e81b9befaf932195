"""The delay of one path with any spatial signature, which needs no geometry.

It is the better estimate where nothing follows the first path closely, but many rays share its
delay or the array is not as described.
"""

from typing import NamedTuple

import numpy as np

from toa_cli.estimators.joint.fit import energy
from toa_cli.estimators.joint.problem import Problem

_GAUSS_NEWTON_STEPS = 3
_MAX_STEP_SAMPLES = 0.2


class SinglePath(NamedTuple):
    """In samples. The variance includes the bias to expect from echoes."""

    delay: float
    variance: float


def single_path(problem: Problem, delay: float) -> SinglePath:
    """The path near this delay.

    The window is split into its parts along the waveform, along its slope, and the rest. Later
    paths show in the rest, and their directions are nulled. A wrong delay then puts the path's
    own signature into the slope's part. Any other signature there is an echo that was not
    nulled, and tells how large a bias to expect.
    """
    model, early, tuning = problem.model, problem.early, problem.tuning
    largest_noise_eigenvalue = np.sqrt(early.shape).sum() ** 2
    for _ in range(_GAUSS_NEWTON_STEPS):
        terms = model.delay_terms(np.array([delay]))
        wave_and_slope = np.vstack([terms, terms @ model.derivative]) @ model.series
        axes, triangle = np.linalg.qr(wave_and_slope.conj().T, mode="complete")
        parts = early @ axes
        directions, strengths, _ = np.linalg.svd(parts[:, 2:], full_matrices=False)
        null_depths = 1 - 1 / np.sqrt(1 + np.maximum(strengths**2 - largest_noise_eigenvalue, 0))
        nulled = (directions * null_depths) @ (directions.conj().T @ parts[:, :2])
        wave, slope = (parts[:, :2] - nulled).T
        bandwidth = (triangle[1, 1] / triangle[0, 0]).real  # RMS, in radians a sample
        share = np.vdot(wave, slope).real / energy(wave)
        step = share / bandwidth
        delay += np.clip(step, -_MAX_STEP_SAMPLES, _MAX_STEP_SAMPLES)
    noise = ((1 - null_depths) ** 2).sum() + len(early) - len(null_depths)
    echoes = max(energy(slope - share * wave) - noise - 2 * np.sqrt(noise), 0)
    # With few directions clear of interference, an echo has no other signature to show itself by.
    clear = np.linalg.norm(problem.whitener, axis=1) ** 2
    other_directions = max(clear.sum() ** 2 / (clear @ clear) - 1, 1e-3)
    echoes += np.sqrt(noise) * (tuning.clear_directions / other_directions) ** 2
    variance = (0.5 + tuning.single_path_bias * echoes) / (energy(wave) * bandwidth**2)
    return SinglePath(delay, variance + step**2)
