"""From recordings of a reference to a `Calibration`, with warnings about a poor reference."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex
from scipy import fft

from toa_cli.model.array import AntennaArray
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.calibration.alignment import whole_skews
from toa_cli.receiver.calibration.averaging import LEAD_TAPS, Average, Frame, average_bursts
from toa_cli.receiver.calibration.coupling import fit_coupling
from toa_cli.receiver.calibration.quality import is_clipped, reference_warnings
from toa_cli.receiver.calibration.response import Response, fit_response
from toa_cli.receiver.condition.front_end import upper_band
from toa_cli.receiver.condition.noise import dc_offset
from toa_cli.receiver.summary import Match
from toa_cli.signals.waveform import Band, occupied_band
from toa_cli.support.errors import require

# The response is stored at so many frequencies.
_BINS = 256
# An antenna is dead if the burst's energy over the noise density is below this.
_MIN_ANTENNA_SNR = 20.0


@dataclass(frozen=True)
class Reference:
    """A recording of the waveform that arrived over one path."""

    read: Callable[[int, int], np.ndarray]  # (antennas, stop - start) samples
    length: int
    bursts: Sequence[Match]
    true_delay: float | None = None  # of the burst that is nearest to it, in samples
    direction: tuple[float, float] | None = None  # azimuth and elevation, in radians
    name: str = "the reference"
    skews: np.ndarray | int = 0  # the whole samples by which `read` has advanced each antenna

    def padded(self, start: int, stop: int) -> np.ndarray:
        """With zeros beyond the recording's ends."""
        low, high = (min(max(end, 0), self.length) for end in (start, stop))
        before = min(max(-start, 0), stop - start)
        return np.pad(self.read(low, high), ((0, 0), (before, stop - start - before - high + low)))

    def lined_up(self, template: np.ndarray) -> "Reference":
        """With antennas that started many samples apart moved to the first burst."""
        first, reach = self.bursts[0], LEAD_TAPS // 2 * Frame(template).tap_spacing
        turned = template * np.exp(2j * np.pi * first.offset * np.arange(len(template)))
        skews = whole_skews(self.padded, turned, round(first.delay), reach)

        def read(start: int, stop: int) -> np.ndarray:
            return np.stack([self.padded(start + n, stop + n)[m] for m, n in enumerate(skews)])

        return replace(self, read=read, skews=skews) if skews.any() else self


class _Measured(NamedTuple):
    average: Average
    response: Response
    delay: float | None  # the receiver's, if the true arrival is known


def measure(
    references: Sequence[Reference],
    template: np.ndarray,
    array: AntennaArray | None = None,
    sample_rate_hz: float | None = None,
    real: bool = False,
) -> Calibration:
    """Fit each reference, and combine the fits. Two or more directions give the coupling.

    `array` is needed if the references have directions. `real` says that their samples are real.
    """
    template = np.asarray(template / np.abs(template).max(), complex)
    offset = references[0].bursts[0].offset
    side = _side(template, offset) if real else 0
    frame = Frame(_one_sided(template, side) if side and not template.imag.any() else template)
    measured = [_measure_one(frame, reference, side) for reference in references]

    offset = float(
        np.mean([m.average.carrier_offset + m.response.carrier_offset for m in measured])
    )
    centre = 0.0 if real and not side else (frame.band.centre + offset + 0.5) % 1 - 0.5
    size = _BINS * frame.tap_spacing
    frequencies = (round(centre * size) + np.arange(_BINS) - _BINS // 2) / size
    responses = [m.response for m in measured]
    snrs = np.array([response.snrs for response in responses])
    shares = snrs / snrs.sum(axis=0)
    filters = np.array([response.filters(frequencies - centre) for response in responses])
    skews = np.array([response.delays - response.delays.mean() for response in responses])
    known = [m.delay for m in measured if m.delay is not None]

    signatures = np.array([response.gains for response in responses]).T
    gains, coupling, misfit = _spatial(references, array, signatures, float(np.mean(1 / snrs)))
    gains = gains / np.sqrt(np.mean(np.abs(gains) ** 2)) * np.exp(-1j * np.angle(gains[0]))
    mean_filters = _faded(np.einsum("rm,rmf->mf", shares, filters), frame)
    snr_db = 10 * math.log10(np.median(snrs.sum(axis=0)))
    band = Band(centre, frame.band.width)
    warnings = [
        *(
            f"The bursts of {r.name} are clipped, which distorts the response. Lower the level."
            for r in references
            if is_clipped(_bursts(r, len(template)))
        ),
        *reference_warnings(filters, frequencies, band, snr_db, misfit, known),
        *(
            f"Left out {m.average.left_out} of the {len(r.bursts)} bursts of {r.name}, which are "
            "unlike the others. They may be another transmitter's, or disturbed."
            for r, m in zip(references, measured, strict=True)
            if m.average.left_out
        ),
    ]
    return Calibration(
        frequencies,
        mean_filters,
        gains,
        (shares * skews).sum(axis=0),
        float(np.mean(known)) if known else 0.0,
        band,
        coupling,
        sample_rate_hz,
        real,
        sum(len(m.average.delays) for m in measured),
        snr_db,
        tuple(warnings),
    )


def _measure_one(frame: Frame, reference: Reference, side: int) -> _Measured:
    def read(start: int, stop: int) -> np.ndarray:
        times = np.arange(start, stop)
        samples = reference.padded(start, stop) - dc * ((times >= 0) & (times < reference.length))
        return _one_sided(samples, side) if side else samples.astype(complex)

    start, length = max(round(reference.bursts[0].delay), 0), len(frame.template)
    near = reference.read(max(start - 8 * length, 0), min(start + 24 * length, reference.length))
    dc = dc_offset(near, frame.tap_spacing, length) * (reference.length > 2 * length)
    average = average_bursts(frame, read, reference.bursts)
    silent = np.flatnonzero(~average.samples.any(axis=1))
    if not len(silent):
        response = fit_response(frame, average.samples)
        silent = np.flatnonzero(response.snrs < _MIN_ANTENNA_SNR)
    require(
        not len(silent),
        f"Antenna(s) {', '.join(map(str, silent))} (counting from 0) of {reference.name} hold no "
        "usable burst. Check their cables, or record the reference at a higher level.",
    )
    # A gain's phase is that at the band's centre, which a shift by whole samples turns.
    turns = np.exp(-2j * np.pi * (frame.band.centre + average.carrier_offset) * reference.skews)
    response = replace(
        response, delays=response.delays + reference.skews, gains=response.gains * turns
    )
    if reference.true_delay is None:
        return _Measured(average, response, None)
    require(
        abs(reference.true_delay) <= reference.length,
        f"The true arrival is at sample {reference.true_delay:,.0f}, but {reference.name} has only "
        f"{reference.length:,} samples. Check its unit, and count it from the first sample.",
    )
    late = average.delays + response.delays.mean() - reference.true_delay
    return _Measured(average, response, float(late[np.abs(late).argmin()]))


def _spatial(
    references: Sequence[Reference],
    array: AntennaArray | None,
    signatures: Complex[np.ndarray, "antennas references"],
    noise: float,
) -> tuple[np.ndarray, np.ndarray | None, float]:
    """The antennas' gains, their coupling, and the share of the signatures left unexplained."""
    directions = [r.direction for r in references if r.direction is not None]
    responses = np.ones(signatures.shape)
    if directions and array is not None:
        responses = array.response(*np.array(directions).T)
        if len(set(directions)) > 1 and array.antennas > 1:
            gains, coupling = fit_coupling(array, responses, signatures, noise)
            responses = coupling @ responses
            return gains, coupling, _unexplained(signatures, gains[:, None] * responses)
    gains = np.linalg.svd(signatures / responses, full_matrices=False)[0][:, 0]
    return gains, None, _unexplained(signatures, gains[:, None] * responses)


def _unexplained(signatures: np.ndarray, models: np.ndarray) -> float:
    """The largest share of a signature's energy that is not along its model."""
    overlaps = np.abs((signatures.conj() * models).sum(axis=0))
    sizes = np.linalg.norm(signatures, axis=0) * np.linalg.norm(models, axis=0)
    return float((1 - (overlaps / sizes) ** 2).max())


def _faded(filters: np.ndarray, frame: Frame) -> np.ndarray:
    """Brought smoothly to 1 at both ends, if they do not span the whole sample rate."""
    if frame.tap_spacing == 1:
        return filters
    ends = np.clip((np.abs(np.linspace(-1, 1, _BINS)) - 0.8) / 0.2, 0, 1)
    return 1 + (filters - 1) * np.cos(np.pi / 2 * ends) ** 2


def _bursts(reference: Reference, length: int) -> np.ndarray:
    """The samples of the first few bursts, end to end."""
    starts = [max(round(burst.delay), 0) for burst in reference.bursts[:8]]
    return np.hstack([reference.read(s, min(s + length, reference.length)) for s in starts])


def _side(template: np.ndarray, carrier_offset: float) -> int:
    """The sign of the frequencies at which a real recording holds the template, or 0 if the
    template lies about DC and is its own mirror image.
    """
    if template.imag.any() or carrier_offset:
        return 1 if occupied_band(template).centre + carrier_offset >= 0 else -1
    return int(upper_band(template) is not None)


def _one_sided(samples: np.ndarray, side: int) -> np.ndarray:
    """The analytic signal, or for a negative `side` its conjugate."""
    size = fft.next_fast_len(2 * samples.shape[-1])
    kept = 1 + np.sign(side * fft.fftfreq(size))
    return fft.ifft(fft.fft(samples, size) * kept)[..., : samples.shape[-1]]
