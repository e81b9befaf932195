"""What a method is given beside its samples."""

from dataclasses import dataclass

import numpy as np

from toa_cli.model.array import AntennaArray


@dataclass(frozen=True, eq=False)
class Setup:
    """All that an estimator may know beside its samples."""

    template: np.ndarray  # zero-padded to the window
    array: AntennaArray
    calibrated: bool = False  # the radio's filter and skew have been measured and taken out

    @property
    def oversampling(self) -> float:
        """Samples per resolution cell: the inverse width of a flat band of equal RMS width."""
        spectrum = np.abs(np.fft.fft(self.template)) ** 2
        spread = np.average(np.fft.fftfreq(len(spectrum)) ** 2, weights=spectrum)
        return float(1 / np.sqrt(12 * spread + 1e-6))
