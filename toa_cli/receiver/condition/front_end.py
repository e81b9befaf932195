"""From a recording's own samples to baseband at about two samples a resolution cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex
from scipy import fft

from toa_cli.receiver.condition.noise import dc_offset
from toa_cli.receiver.detect.screen import BATCH_VALUES
from toa_cli.signals.algebra import phase_ramps
from toa_cli.signals.resampling import REACH, decimate, decimation_filter
from toa_cli.signals.waveform import Band, occupied_band
from toa_cli.support.errors import InputError

_MAX_BAND_SHARE = 0.65  # The band and the carrier search may fill this much of the working rate.


@dataclass(frozen=True)
class FrontEnd:
    """Working sample k is the recording's sample k * `factor`, mixed down by `offset + centre`.

    Frequencies are in cycles a sample of the recording.
    """

    offset: float  # the carrier's, as given
    centre: float  # of the band that is kept, seen from the carrier
    factor: int
    real: bool  # whether the working samples still hold a real signal and its mirror image

    @classmethod
    def of(
        cls, templates: Sequence[np.ndarray], offset: float, search: float, real: bool
    ) -> "FrontEnd":
        """The narrowest that passes every template, at any offset that is searched."""
        bands = [(real and not offset and upper_band(t)) or occupied_band(t) for t in templates]
        low = min(band.centre - band.width / 2 for band in bands) - search
        high = max(band.centre + band.width / 2 for band in bands) + search
        centre, factor = (low + high) / 2, max(int(_MAX_BAND_SHARE / (high - low)), 1)
        side = np.sign(centre + offset)
        if real and 0 < side * (centre + offset) - (high - low) / 2 < 0.5 - (high - low):
            factor = max(factor, 2)  # one side of the spectrum holds it all
            kept = np.clip(abs(centre + offset), 0.5 / factor, 0.5 - 0.5 / factor)
            return cls(offset, float(side * kept - offset), factor, False)
        # Mixing alone would turn the faint ends of the spectrum round half the rate.
        moved = factor > 1 or max(high, -low) > 0.51 + search
        return cls(offset, centre if moved else 0.0, factor, real)

    @property
    def lead(self) -> int:
        """Working samples by which the filter makes a template start early."""
        return REACH if self.factor > 1 else 0

    def template(self, samples: Complex[np.ndarray, " n"]) -> Complex[np.ndarray, " m"]:
        """As `convert` would give it, starting `lead` samples early."""
        mixed = samples * np.exp(-2j * np.pi * self.centre * np.arange(len(samples)))
        if self.factor == 1:
            return mixed
        guard = 2 * REACH * self.factor
        padded = np.pad(mixed, (guard, guard + -len(mixed) % self.factor))
        taps = decimation_filter(self.factor).astype(complex)
        return decimate(padded[None], taps, self.factor)[0, :-1]

    def needed(self, start: int, stop: int) -> range:
        """The recording's samples that those working samples are made from."""
        reach = self.lead * self.factor
        return range(start * self.factor - reach, (stop - 1) * self.factor + max(reach, 1))

    def convert(
        self, raw: np.ndarray, start: int, stop: int, window: int
    ) -> Complex[np.ndarray, "antennas n"]:
        """Working samples in single precision, at some scale and without their DC offset.

        `raw` holds as much of `needed(start, stop)` as lies within the recording. The DC offset
        is estimated well enough for a template of `window` samples.
        """
        factor, reach, needed = self.factor, self.lead * self.factor, self.needed(start, stop)
        before = max(-needed.start, 0)
        raw, end = _normalised(raw, max(needed.start, 0)), before + raw.shape[1]
        samples = np.empty((len(raw), len(needed)), np.complex64)
        samples[:, :before] = samples[:, end:] = 0
        offset = dc_offset(raw, factor, window).astype(raw.dtype)
        np.subtract(raw, offset, out=samples[:, before:end], casting="same_kind")
        if factor > 1:
            step = max(BATCH_VALUES // (factor * len(samples)), 8 * REACH) * factor
            pieces = range(0, (stop - start) * factor, step)
            parts = (samples[:, at : at + step + 2 * reach - factor] for at in pieces)
            samples = np.hstack([decimate(part, self._taps, factor) for part in parts])
        if cycles := -(self.offset + self.centre) * factor:
            samples *= phase_ramps(np.array(cycles), start, stop - start, samples.dtype)
        return samples

    @cached_property
    def _taps(self) -> np.ndarray:
        """The filter, moved to the band: mixing after it costs a `factor` less."""
        taps = decimation_filter(self.factor)
        times = np.arange(len(taps)) - REACH * self.factor
        return (taps * np.exp(-2j * np.pi * (self.offset + self.centre) * times)).astype("c8")


def _normalised(raw: np.ndarray, first: int) -> np.ndarray:
    """As floats at a scale that single precision holds. `first` numbers the first sample."""
    if raw.dtype.kind not in "fc" or raw.dtype.itemsize < 4:
        raw = raw.astype(float)
    if raw.strides[1] != raw.itemsize:
        raw = np.ascontiguousarray(raw)
    parts = raw.view(raw.real.dtype)
    with np.errstate(all="ignore"):
        peak = max(float(parts.max()), -float(parts.min()))
    if not np.isfinite(peak):
        sample, antenna = np.argwhere(~np.isfinite(raw.T))[0]
        raise InputError(
            f"The recording holds NaN or infinity at sample {first + sample} of antenna "
            f"{antenna} (both count from 0). Replace such values with 0, or cut them out."
        )
    if peak and not 1e-8 < peak < 1e8:
        return (parts / parts.dtype.type(peak)).view(raw.dtype)
    return raw


def upper_band(template: np.ndarray) -> Band | None:
    """A real template's positive frequencies, if they keep clear of DC."""
    if template.imag.any():
        return None
    spectrum = fft.fft(template, fft.next_fast_len(2 * len(template)))
    upper = occupied_band(fft.ifft(spectrum * (fft.fftfreq(len(spectrum)) >= 0)))
    return upper if upper.centre > 0.55 * upper.width else None
