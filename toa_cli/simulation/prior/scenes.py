"""Batches of the prior's trials, as the matched filter's outputs and the true first delay.

The trials of a batch share a waveform and an array. Each has its own room, radio and noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft

from toa_cli.estimators.posterior.distribution import TILE_CELLS
from toa_cli.estimators.posterior.features import Instrument, output_count, start_of_outputs
from toa_cli.estimators.posterior.matched_filter import MatchedFilter
from toa_cli.estimators.posterior.whitening import filter_for, white_outputs
from toa_cli.model.propagation import complex_noise
from toa_cli.signals.waveform import cell_samples
from toa_cli.simulation.prior import radios, rooms, waveforms
from toa_cli.simulation.prior.draws import amplitude, phasors

TRIALS = 96
_LONGEST_CELLS = 50
# The shares of the tiles that lie ahead of the first path, and that have no path at all.
_AHEAD_SHARE, _EMPTY_SHARE = 0.2, 0.03
_MAX_WEIGHT = 10


class Scenes(NamedTuple):
    """`truth` is in cells from the first position that is sought, or infinite if no path came."""

    matched: MatchedFilter
    outputs: Complex[np.ndarray, "B M outputs"]
    truth: Float[np.ndarray, " B"]
    instruments: Int[np.ndarray, " B"]
    weights: Float[np.ndarray, " B"]  # make up for how seldom such a tile is drawn


def draw(rng: np.random.Generator) -> Scenes:
    positions = rooms.array(rng)
    shares = [0.5, 0.22, 0.28] if len(positions) <= 8 else [0.88, 0.03, 0.09]
    instrument = Instrument(rng.choice(len(shares), p=shares))
    instruments = np.where(rng.random(TRIALS) < 0.2, Instrument.CALIBRATED, instrument)
    tiles = int(rng.choice([1, 1, 2, 4, 8])) if instrument == Instrument.RADIO else 1
    truth, weights = tile_offsets(rng, TRIALS, tiles)
    snr_db = np.minimum(rng.uniform(10, 80, TRIALS), rng.uniform(25, 130, TRIALS))
    levels = 10 ** (snr_db / 20) * len(positions) ** 0.15 * (rng.random(TRIALS) > _EMPTY_SHARE)
    batch = _Batch(rng, positions, instrument, instruments, truth, levels)
    matched, outputs = batch.bursts(tiles) if instrument == Instrument.RADIO else batch.responses()
    return Scenes(matched, outputs, np.where(levels > 0, truth, np.inf), instruments, weights)


def tile_offsets(rng: np.random.Generator, count: int, tiles: int) -> tuple[np.ndarray, np.ndarray]:
    """How many cells each tile starts ahead of the first path, and its importance weight.

    A search of so many `tiles` passes every one ahead of the path. Few of those are drawn, so
    each counts for more.
    """
    ahead = rng.random(count) < _AHEAD_SHARE
    mean_cells = TILE_CELLS * max(tiles / 2, 0.7)
    beyond = rng.exponential(mean_cells, count)
    density = _AHEAD_SHARE / mean_cells * np.exp(-beyond / mean_cells)
    weights = np.minimum((1 - _AHEAD_SHARE) / TILE_CELLS / density, _MAX_WEIGHT)
    offsets = np.where(ahead, TILE_CELLS + beyond, rng.uniform(0, TILE_CELLS, count))
    return offsets, np.where(ahead, weights, 1)


@dataclass(frozen=True)
class _Batch:
    rng: np.random.Generator
    positions: Float[np.ndarray, "M 3"]
    instrument: Instrument
    instruments: Int[np.ndarray, " B"]  # that one, or calibrated
    truth: Float[np.ndarray, " B"]
    levels: Float[np.ndarray, " B"]  # the root of the matched filter's SNR over all antennas

    def bursts(self, tiles: int) -> tuple[MatchedFilter, np.ndarray]:
        """Windows that begin at the first path, or segments of a recording with room about it."""
        rng, antennas = self.rng, len(self.positions)
        template = waveforms.template(rng)
        before, after = 0, rng.integers(3, 12)
        if tiles > 1 or rng.random() < 0.1:
            before, after = rng.uniform(6, [30 + TILE_CELLS * tiles, 40]) * cell_samples(template)
        columns = max(int(before + len(template) + after), int(antennas * rng.uniform(1.2, 3)))
        matched = filter_for(template, columns)
        cell = 2 * matched.step
        size = fft.next_fast_len(int(2 * columns + _LONGEST_CELLS * cell - len(template)))
        energy, longest = np.abs(fft.fft(template, size)) ** 2, (size - len(template)) / 2 / cell
        channels, filters = self._channels(fft.fftfreq(size) * cell, energy, longest)

        delays, calibrated = before + rng.uniform(0, 2, TRIALS), self.instruments != self.instrument
        sent = np.array([radios.sent(rng, template, size, known) for known in calibrated])
        sent *= self.levels[:, None] * phasors(-np.outer(delays, fft.fftfreq(size)))
        spectra = channels * sent[:, None].astype("F")
        for row in np.flatnonzero(rng.random(TRIALS) < (0.5 if antennas > 1 else 0.1)):
            over_signal_db = (-20, 30) if antennas > 4 else (-30, 4 * antennas)
            level = amplitude(rng, *over_signal_db) * max(self.levels[row], 30)
            for other in rng.choice(TRIALS, rng.choice([1, 1, 1, 2, 3])):
                spectra[row] += channels[other] * level * _interference(rng, energy)
        noise = self._noise(filters) * (size * len(template)) ** 0.5
        segments = fft.ifft(spectra + noise)[:, :, :columns]
        starts = delays - self.truth * cell
        return matched, white_outputs(matched, segments, starts, tiles)

    def responses(self) -> tuple[MatchedFilter, np.ndarray]:
        """Sweeps, and taps whose rate may fold the filter's skirts back into the band."""
        rng, are_taps = self.rng, self.instrument == Instrument.TAPS
        places, size = waveforms.sweep(rng)
        places = np.arange(size, dtype=float) if are_taps else places
        matched, count = MatchedFilter(np.ones(len(places)), places, size), len(places)
        cell, longest = 2 * matched.step, 0.4 * count
        frequencies = (places - places.mean()) / size * cell
        if is_folded := are_taps and rng.random() < 0.5:
            frequencies = np.r_[frequencies, frequencies - np.sign(frequencies) * cell]
        self.truth[self.truth > longest] %= TILE_CELLS
        in_band = np.arange(len(frequencies)) < count
        channels, filters = self._channels(frequencies, in_band.astype(float), longest)

        values, each = channels[:, :, :count], (TRIALS, 1, 1)
        if is_folded:  # only a filter that has fallen by then leaves taps that can be interpolated
            faint = np.mean(np.abs(filters[:, :, count:]) ** 2, 2, keepdims=True) < 0.05
            values = values + channels[:, :, count:] * faint * phasors(rng.random(each))
        errors = 10 ** rng.uniform(-3, -1, each) * (rng.random(each) < 0.2)
        values = values * (1 + errors * complex_noise(rng, TRIALS, 1, count))
        levels = self.levels.reshape(each)
        values = values * levels / np.sqrt(count) + self._noise(filters[:, :, :count])
        # The noise is estimated, and where there is little, other paths' sidelobes pass for it.
        values /= np.maximum(1, levels * 10 ** rng.uniform(-5, -2, each))
        values *= rng.lognormal(0, 0.2, each)
        starts = start_of_outputs(matched, -self.truth * cell)
        return matched, matched(values[:, :, matched.band], starts, output_count(1))

    def _channels(
        self, frequencies: np.ndarray, energy: np.ndarray, longest: float
    ) -> tuple[Complex[np.ndarray, "B M F"], Complex[np.ndarray, "B 1 F"]]:
        """Each trial's response, and its filter alone; of unit gain for a pulse of that energy."""
        rng, antennas, longest = self.rng, len(self.positions), min(longest, _LONGEST_CELLS)
        shapes, responses = [], []
        for instrument, offset in zip(self.instruments, self.truth, strict=True):
            shapes.append(radios.filter_response(rng, frequencies, instrument, antennas))
            response = rooms.channel(rng, self.positions, frequencies, longest, self.instrument)
            if rng.random() < 0.05 and (lead := offset + rng.uniform(1.5, 12)) < longest / 2:
                # An arrival ahead of the search, which the user's bounds have ruled out.
                other = amplitude(rng, -20, 5) * phasors(rng.random((antennas, 1)))
                response = response + other * phasors(lead * frequencies)
            responses.append(radios.front_end(rng, response, frequencies, instrument))

        def of_unit_gain(values: np.ndarray) -> np.ndarray:
            gains = np.sqrt((np.abs(values) ** 2).sum(1) @ energy / energy.sum())
            return values * (1 / gains).astype("f")[:, None, None]

        filters = radios.centred(np.array(shapes), frequencies, energy)[:, None].astype("F")
        return of_unit_gain(np.array(responses, "F") * filters), of_unit_gain(filters)

    def _noise(self, filters: Complex[np.ndarray, "B 1 F"]) -> Complex[np.ndarray, "B M F"]:
        """In half of the trials it has come through the filter. Trials share it, to save time."""
        noise = complex_noise(self.rng, 12, len(self.positions), filters.shape[2]).astype("F")
        filtered = self.rng.random((TRIALS, 1, 1)) < 0.5
        colours = np.where(filtered, np.abs(filters).clip(0.03, 3), 1)
        return noise[np.arange(TRIALS) % len(noise)] * colours


def _interference(rng: np.random.Generator, energy: np.ndarray) -> np.ndarray:
    """The spectrum of a signal of unit power: like the wanted one, white, or a tone."""
    size = len(energy)
    shapes = [energy, np.ones(size), np.arange(size) == rng.choice(size, p=energy / energy.sum())]
    shape = shapes[rng.choice(3, p=[0.7, 0.2, 0.1])]
    return size * np.sqrt(shape / shape.sum()) * phasors(rng.random(size))
