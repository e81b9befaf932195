"""The DC offset and the noise covariance of a block, from its quiet stretches."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from toa_cli.receiver.detect.bank import Bank
from toa_cli.signals.algebra import gram, power, whiteners

RUN_SAMPLES, _RUNS = 32, 256  # These give the noise power to about 1 %.
QUIET_QUANTILE = 0.03  # At least this share of a block is taken to hold no transmission.
LOADING = 1e-9  # This share of an antenna's power copes with dead antennas and with silence.


@dataclass(frozen=True)
class Noise:
    """Noise and steady interference, as they appear at the matched filter's output."""

    whitener: Complex[np.ndarray, "M M"]  # gives those outputs unit covariance
    power: float  # of a whitened quiet sample, summed over the antennas
    rank: int  # the antennas that are neither dead nor duplicated
    count: float  # the independent samples behind the estimate

    @classmethod
    def of(cls, samples: Complex[np.ndarray, "M n"], bank: Bank) -> "Noise":
        """A run is quiet if it lies within the scatter of noise from the quietest ones."""
        antennas = len(samples)
        runs = _runs(samples, RUN_SAMPLES, _RUNS).astype(complex)
        size = runs.shape[2]
        spectra = fft.fft(runs, norm="ortho") * np.sqrt(bank.noise_weights(size, bank.search))
        energies = power(runs).mean((1, 2))
        loading = LOADING * np.maximum(energies, 1e-12 * energies.max()) + 1e-30

        def white(values: np.ndarray, whitener: np.ndarray) -> np.ndarray:
            return (whitener @ values.reshape(antennas, -1)).reshape(values.shape)

        def covariance(values: np.ndarray) -> np.ndarray:
            return gram(values.reshape(antennas, -1)) / values[0].size

        overall, count = covariance(spectra), max(size * bank.independent_share[1], 1)
        whitener = whiteners(overall, loading)
        rank = max(round(np.trace(whitener @ overall @ whitener.conj().T).real), 1)
        # First by their plain power, and then with the interference nulled.
        whitener, spread = np.diag((overall.diagonal().real + loading) ** -0.5), overall
        for _ in range(min(antennas, 2)):
            levels, spread = (
                power(white(spectra, whitener)).sum((0, 2)),
                whitener @ spread @ whitener.conj().T,
            )
            dof = count * max(np.trace(spread).real ** 2 / (power(spread).sum() + 1e-30), 1)
            limit = np.quantile(levels, QUIET_QUANTILE) * (1 + 2.5 / np.sqrt(dof)) ** 2
            fewest = min(
                int(4 * antennas / count), len(levels) - 1
            )  # for a covariance of full rank
            quiet = levels <= max(limit, np.sort(levels)[fewest])
            spectra, runs = spectra[:, quiet], runs[:, quiet]
            whitener = whiteners(spread := covariance(spectra), loading)
        level = power(white(runs[:, :16], whitener)).sum(0).mean()
        return cls(whitener.astype("c8"), level, rank, count * runs.shape[1] * 2 / bank.parts)

    def whitened(self, samples: Complex[np.ndarray, "*batch M n"]) -> np.ndarray:
        return (
            self.whitener @ samples
            if len(self.whitener) > 1
            else self.whitener.item().real * samples
        )

    def coloured(self, gains: Complex[np.ndarray, "*batch M K"]) -> np.ndarray:
        """Whitened gains as the antennas had them."""
        return (np.linalg.inv(self.whitener.astype(complex)) @ gains).astype(np.complex64)


def dc_offset(samples: np.ndarray, factor: int, window: int) -> np.ndarray:
    """Each antenna's mean, with each run weighted by its inverse squared power about that mean. So
    the carrier of an on-off keyed burst does not count. `factor` is the decimation to come.
    """
    runs = _runs(samples, RUN_SAMPLES * factor, max(_RUNS, window // 4))
    means = runs.mean(2, dtype=np.result_type(runs, float))
    about_means = (runs - means[:, :, None]).astype(np.result_type(runs, np.float32))
    variances = np.vecdot(about_means, about_means).real / runs.shape[2]
    offset = means.mean(1, keepdims=True)
    floor = LOADING * (variances + power(means - offset)).mean(1, keepdims=True) + 1e-300
    for _ in range(8):
        weights = 1 / (variances + power(means - offset) + floor)
        offset = np.average(means, 1, (weights / weights.max(1)[:, None]) ** 2, keepdims=True)
    return offset


def _runs(samples: np.ndarray, size: int, count: int) -> Complex[np.ndarray, "M runs size"]:
    """About `count` runs, spread evenly. A short recording gets shorter ones."""
    size = min(size, max(samples.shape[1] // 8, 1))
    return sliding_window_view(samples, size, axis=1)[:, :: max(samples.shape[1] // count, size)]
