"""The average of a reference's bursts, each with its own delay, carrier offset and phase."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from toa_cli.receiver.calibration.alignment import advance, correlation_peaks, frequencies_about
from toa_cli.receiver.detect.bank import GUARD
from toa_cli.receiver.fit.newton import NEWTON_STEPS, normal_equations
from toa_cli.receiver.fit.pursuit import MIN_TAP_POWER
from toa_cli.receiver.summary import Match
from toa_cli.signals.waveform import Band, occupied_band

# The impulse response has so many taps before and after its peak, which may lead by as many.
LEAD_TAPS, TRAIL_TAPS = 20, 44
# The most typical of so many bursts is the first model.
_SAMPLED_BURSTS = 15
# A burst is left out if its misfit exceeds the median by this factor, and is not negligible.
_OUTLIER_FACTOR = 10.0


@dataclass(frozen=True, eq=False)
class Frame:
    """The samples that are cut out around a burst, with the template at column `lead`."""

    template: Complex[np.ndarray, " length"]

    @cached_property
    def band(self) -> Band:
        return occupied_band(self.template)

    @cached_property
    def tap_spacing(self) -> int:
        """Samples between the taps of the fitted filter: about half a resolution cell."""
        return max(int(0.6 / self.band.width), 1)

    @property
    def lead(self) -> int:
        return (2 * LEAD_TAPS + GUARD // 2) * self.tap_spacing

    @cached_property
    def size(self) -> int:
        trail = (TRAIL_TAPS + LEAD_TAPS + GUARD // 2) * self.tap_spacing
        return fft.next_fast_len(self.lead + len(self.template) + trail)

    @cached_property
    def sent(self) -> Complex[np.ndarray, " size"]:
        return np.pad(self.template, (self.lead, self.size - self.lead - len(self.template)))

    @property
    def inside(self) -> slice:
        return slice(self.lead, self.lead + len(self.template))

    @cached_property
    def times(self) -> Float[np.ndarray, " size"]:
        """Samples from the template's middle."""
        return np.arange(self.size) - self.lead - len(self.template) / 2

    def without_offset(self, samples: np.ndarray, carrier_offset: float) -> np.ndarray:
        return samples * np.exp(-2j * np.pi * carrier_offset * self.times)


@dataclass(frozen=True)
class Aligned:
    """A burst in a frame, without its carrier offset."""

    samples: Complex[np.ndarray, "antennas size"]
    delay: float  # the recording's sample at the frame's column `lead`
    carrier_offset: float
    misfit: float = 0.0  # energy by which it differs from the model, over the model's energy


@dataclass(frozen=True)
class Average:
    """`delays` gives, for each burst that was kept, its sample at the frame's column `lead`."""

    samples: Complex[np.ndarray, "antennas size"]
    delays: Float[np.ndarray, " kept"]
    carrier_offset: float  # the bursts' mean, by which the frame's frequencies are shifted
    left_out: int


def average_bursts(
    frame: Frame, read: Callable[[int, int], np.ndarray], bursts: Sequence[Match]
) -> Average:
    """Each burst is fitted to a typical one and weighted by how well it fits. Those that fit far
    worse than the median, such as another transmitter's, are left out.

    `read(start, stop)` gives (antennas, n) samples, with zeros beyond the recording's ends.
    """
    if len(bursts) == 1:
        only = _cut(frame, read, bursts[0])
        return Average(only.samples, np.array([only.delay]), only.carrier_offset, 0)
    model = _typical(frame, read, bursts)
    for _ in range(2):  # against one burst, and then against the average
        misfits = np.array([_fit(frame, _cut(frame, read, b), model).misfit for b in bursts])
        typical = max(float(np.median(misfits)), 1e-12)
        kept = np.flatnonzero(misfits <= max(_OUTLIER_FACTOR * typical, MIN_TAP_POWER))
        # The burst that is the model has no misfit, and must not take all of the weight.
        weights = 1 / np.maximum(misfits[kept], typical)
        total, delays, offsets = np.zeros_like(model), [], []
        for index, weight in zip(kept, weights / weights.sum(), strict=True):
            burst = _fit(frame, _cut(frame, read, bursts[int(index)]), model)
            total += weight * burst.samples
            delays.append(burst.delay)
            offsets.append(burst.carrier_offset)
        model = total
    offset = float(np.average(offsets, weights=weights))
    return Average(model, np.array(delays), offset, len(bursts) - len(kept))


def _typical(
    frame: Frame, read: Callable[[int, int], np.ndarray], bursts: Sequence[Match]
) -> np.ndarray:
    """Of some bursts spread over the recording, the one that most others resemble."""
    places = np.unique(np.linspace(0, len(bursts) - 1, _SAMPLED_BURSTS).astype(int))
    cuts = [_cut(frame, read, bursts[place]) for place in places]
    misfits = [[_fit(frame, cut, model.samples).misfit for cut in cuts] for model in cuts]
    return cuts[int(np.median(misfits, axis=1).argmin())].samples


def _cut(frame: Frame, read: Callable[[int, int], np.ndarray], burst: Match) -> Aligned:
    """With the peak of its correlation with the template at the frame's column `lead`."""
    delay, centre = burst.delay, frame.band.centre
    for reach in (LEAD_TAPS * frame.tap_spacing, 1):
        start = round(delay) - frame.lead
        samples = frame.without_offset(read(start, start + frame.size), burst.offset)
        late = correlation_peaks(samples, frame.sent, centre, reach, together=True)[0][0]
        delay = start + frame.lead + late
    return Aligned(advance(samples, late, centre), delay, burst.offset)


def _fit(frame: Frame, burst: Aligned, model: np.ndarray) -> Aligned:
    """The burst with the delay, carrier offset and gain that make it most like the model.

    Only the template's own samples count, since a payload may lie on either side.
    """
    centre, mask = frame.band.centre, np.zeros((1, frame.size))
    mask[:, frame.inside] = 1
    known, frequencies = model * mask, frequencies_about(centre, frame.size)
    energy = np.vdot(known, known).real
    gain = known.reshape(1, 1, -1) / np.sqrt(energy + 1e-300)
    limits = np.array([frame.tap_spacing, 0.25 / len(frame.template)])

    samples, moved = burst.samples, np.zeros(2)
    for step in range(NEWTON_STEPS + 1):
        samples = samples / (np.vdot(known, samples) / energy or 1)
        residual = samples * mask - known
        if step < NEWTON_STEPS:
            information, gradient = normal_equations(
                residual[None], model[None], frame.times[None], gain, frequencies, mask
            )
            moved += np.clip(
                np.linalg.pinv(information[0, :2, :2]) @ gradient[0, :2], -limits, limits
            )
            samples = advance(frame.without_offset(burst.samples, moved[1]), moved[0], centre)
    return replace(
        burst,
        samples=samples,
        delay=burst.delay + moved[0],
        carrier_offset=burst.carrier_offset + moved[1],
        misfit=np.vdot(residual, residual).real / energy,
    )
