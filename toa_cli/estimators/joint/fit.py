"""One set of values for the model's parameters, and the signal's derivatives there."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float


class Fit(NamedTuple):
    """The parameters, then the parts of the signal that they give.

    `rays` counts the paths and, after them, their images in a wall if the model has one.
    """

    paths: Float[np.ndarray, "paths coordinates"]  # each one's delay, then its direction
    # The images' delay less its prior mean, then the coefficients of the receiver's filter.
    pulse_shape: Float[np.ndarray, " shape"]
    # Each antenna's complex gain error, then the coupling's two terms. None for an ideal array.
    antenna_errors: Complex[np.ndarray, " errors"] | None
    prior_precisions: Float[np.ndarray, " rays"]  # the inverse prior variances of `gains`
    gains: Complex[np.ndarray, " rays"]

    responses: Complex[np.ndarray, "antennas paths"]  # of the ideal array
    mixing: Complex[np.ndarray, "antennas antennas"]  # coupling, gain errors, then the whitener
    signatures: Complex[np.ndarray, "antennas paths"]  # mixing @ responses
    delay_terms: Float[np.ndarray, "rays terms"]  # see `PathModel.delay_terms`
    series: Complex[np.ndarray, "terms dimensions"]  # `PathModel.series`, through the filter
    path_terms: Complex[np.ndarray, "paths terms"]  # gains times delay terms, images included
    waveforms: Complex[np.ndarray, "paths dimensions"]  # path_terms @ series
    residual: Complex[np.ndarray, "antennas dimensions"]
    residual_energy: float
    cost: float  # the residual's energy plus the priors' penalties


class Jacobian(NamedTuple):
    """The derivatives of the signal by its real parameters, one column for each.

    Most columns are the outer product of a spatial and a temporal vector, and are stored as those.
    In order, they belong to the delays, each direction cosine, the gains' real and imaginary
    parts, and those of the antennas' gain errors. The dense columns follow: `Fit.pulse_shape`,
    and the coupling's real and imaginary parts.
    """

    spatial: Complex[np.ndarray, "separable antennas"]
    temporal: Complex[np.ndarray, "separable dimensions"]
    dense: Complex[np.ndarray, "dense antennas dimensions"]  # the last is the residual
    penalties: Float[np.ndarray, " parameters"]  # each parameter costs this times its square
    values: Float[np.ndarray, " parameters"]  # 0 for the delays and the directions

    def gram(self) -> Float[np.ndarray, "columns columns"]:
        """The real inner products of all columns and, last, the residual."""
        separable, (dense, antennas, _) = len(self.spatial), self.dense.shape
        spatial, flat = self.spatial.conj(), self.dense.reshape(dense, -1).view(float)
        beamed = spatial @ self.dense.transpose(1, 0, 2).reshape(antennas, -1)
        beamed = beamed.view(float).reshape(separable, dense, -1)
        cross = (beamed @ self.temporal.view(float)[..., None])[..., 0]
        gram = np.empty((separable + dense,) * 2)
        in_time = self.temporal.conj() @ self.temporal.T
        gram[:separable, :separable] = ((spatial @ self.spatial.T) * in_time).real
        gram[:separable, separable:], gram[separable:, :separable] = cross, cross.T
        gram[separable:, separable:] = flat @ flat.T
        return gram


def energy(values: np.ndarray) -> float:
    """The sum of the squared magnitudes."""
    return float(np.vdot(values, values).real)
