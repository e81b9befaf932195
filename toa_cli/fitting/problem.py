"""A nonlinear least-squares problem: paths in the whitened early part of one window.

    early = sum_p signature_p waveform(delay_p) + white noise

A subclass says what a signature is. Costs are negative log probabilities in nats, times the noise.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from toa_cli.fitting.whitening import EarlyPart

RIDGE = 1e-11  # relative diagonal loading, which keeps the normal equations positive definite
ABSENT = 1e-8  # the share of its typical variance that a nuisance keeps when it is switched off


class Nuisance(NamedTuple):
    """Real parameters of one kind that all paths share, with a Gaussian prior about zero."""

    values: Float[np.ndarray, " values"]
    variance: float
    typical_variance: float  # about which the evidence chooses `variance`

    @classmethod
    def zeros(cls, count: int, deviation: float) -> "Nuisance":
        return cls(np.zeros(count), deviation**2, deviation**2)

    @property
    def is_present(self) -> bool:
        """False once the evidence has switched it off."""
        return self.variance > 2 * ABSENT * self.typical_variance


class Parameters(NamedTuple):
    """All but the linear gains, which are solved for."""

    paths: Float[np.ndarray, "paths coordinates"]  # a delay in samples, then any direction cosines
    nuisances: dict[str, Nuisance]  # in the order of the Jacobian's last columns
    precisions: Float[np.ndarray, " gains"]  # the inverse prior variances of the linear gains
    noise: float  # the power of what is not yet explained, and at least 1


class Fit(NamedTuple):
    """Parameters, and the signal that they give with the best gains."""

    parameters: Parameters
    gains: Complex[np.ndarray, " gains"]  # the paths' first; a free signature's is its norm
    signatures: Complex[np.ndarray, "antennas paths"]  # whitened, and without the gains
    terms: Float[np.ndarray, "gains terms"]  # see `Subspace.terms`
    series: Complex[np.ndarray, "terms dimensions"]  # `Subspace.series`, through the filter
    residual: Complex[np.ndarray, "antennas dimensions"]
    residual_energy: float
    cost: float  # that energy plus the priors' penalties

    @property
    def paths(self) -> Float[np.ndarray, "paths coordinates"]:
        return self.parameters.paths

    @property
    def amplitudes(self) -> Float[np.ndarray, " paths"]:
        return np.abs(self.gains[: len(self.paths)])

    def has_stronger_neighbour(self, samples: float, cosines: float) -> Bool[np.ndarray, " paths"]:
        """Which paths lie within that delay, and that direction if they have one, of a stronger."""
        apart = np.abs(self.paths[:, None] - self.paths)
        close = (apart[..., 0] < samples) & (apart[..., 1:] < cosines).all(2)
        return (close & (self.amplitudes > self.amplitudes[:, None])).any(1)


class Jacobian(NamedTuple):
    """The signal's derivatives by its real parameters: the delays, each direction cosine, any
    gains that are not projected out, and the nuisances.

    The first columns are outer products of a spatial and a temporal vector, and are kept as those.
    """

    spatial: Complex[np.ndarray, "separable antennas"]
    temporal: Complex[np.ndarray, "separable dimensions"]
    dense: Complex[np.ndarray, "dense antennas dimensions"]  # the last is the residual
    precisions: Float[np.ndarray, " parameters"]  # a prior costs this times the value squared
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


class Neighbours(NamedTuple):
    """Paths that could lie close to a fitted one, at unit gain: each signature at each delay."""

    signatures: Complex[np.ndarray, "antennas directions"]
    chances: Float[np.ndarray, " directions"]  # they sum to 1
    waveforms: Complex[np.ndarray, "delays dimensions"]


class Problem(ABC):
    """One window under one model of the signatures."""

    new_path_nats: float  # what a further path must explain

    def __init__(self, part: EarlyPart) -> None:
        self.part, self.energy = part, energy(part.values)
        self.subspace, self.whitening, self.early = part

    @abstractmethod
    def evaluate(self, parameters: Parameters) -> Fit:
        """The fit with the best gains."""

    @abstractmethod
    def jacobian(self, fit: Fit) -> Jacobian:
        """The signal's derivatives at this fit."""

    @abstractmethod
    def extended(self, fit: Fit | None) -> Parameters:
        """The fit's parameters, with the addition that promises to explain most of its residual."""

    @abstractmethod
    def neighbours(self, fit: Fit, path: int, delays: np.ndarray) -> Neighbours:
        """Paths at these delays, from about the direction of the fitted `path`."""

    @abstractmethod
    def gain_variances(self, fit: Fit, covariance: np.ndarray) -> Float[np.ndarray, " paths"]:
        """Of each path's complex gain, from the covariance of the Jacobian's parameters."""

    def reweighted(self, fit: Fit) -> Parameters:
        """The fit's parameters, with the priors and the noise that suit it."""
        return fit.parameters._replace(noise=self.noise(fit.residual_energy))

    def noise(self, residual_energy: float) -> float:
        return max(residual_energy / self.early.size, 1)


def energy(values: np.ndarray) -> float:
    """The sum of the squared magnitudes."""
    return float(np.vdot(values, values).real)
