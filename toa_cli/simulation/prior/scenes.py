"""Batches of the prior's trials, as the matched filter's outputs and the true first delay.

The trials of a batch share a waveform and an array. Each has its own room, radio and noise.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import fft

from toa_cli.estimators.posterior.distribution import TILE_CELLS
from toa_cli.estimators.posterior.features import output_count, start_of_outputs
from toa_cli.estimators.posterior.matched_filter import MatchedFilter
from toa_cli.estimators.posterior.whitening import filter_for, white_outputs
from toa_cli.model.propagation import complex_noise
from toa_cli.signals.waveform import cell_samples
from toa_cli.simulation.prior import radios, rooms, waveforms
from toa_cli.simulation.prior.draws import amplitude, phasors

_TRIALS = 96
_LONGEST_CELLS = 50
# The shares of the tiles that lie ahead of the first path, and that have no path at all.
_AHEAD_SHARE, _EMPTY_SHARE, _MEAN_AHEAD_CELLS = 0.2, 0.03, 5


class Scenes(NamedTuple):
    """`truth` is in cells from the first position that is sought, or infinite if no path came."""

    matched: MatchedFilter
    outputs: Complex[np.ndarray, "B M outputs"]
    truth: Float[np.ndarray, " B"]
    calibrated: Bool[np.ndarray, " B"]
    weights: Float[np.ndarray, " B"]  # make up for how seldom such a tile is drawn


def draw(rng: np.random.Generator) -> Scenes:
    positions = rooms.array(rng)
    calibrated = rng.random(_TRIALS) < 0.2
    truth, weights = tile_offsets(rng, _TRIALS)
    # The matched filter's SNR, summed over the antennas.
    snr_db = np.minimum(rng.uniform(10, 75, _TRIALS), rng.uniform(25, 130, _TRIALS))
    levels = 10 ** (snr_db / 20) * len(positions) ** 0.15 * (rng.random(_TRIALS) > _EMPTY_SHARE)
    simulate = (
        _responses
        if rng.random() < 0.3 + 0.2 * (len(positions) <= 8) - 0.2 * (len(positions) > 8)
        else _bursts
    )
    matched, outputs = simulate(rng, positions, truth, levels, calibrated)
    return Scenes(matched, outputs, np.where(levels > 0, truth, np.inf), calibrated, weights)


def tile_offsets(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """How many cells each tile starts ahead of the first path, and its importance weight.

    A search passes every tile ahead of the path. Few of those are drawn, so each counts for more.
    """
    ahead = rng.random(count) < _AHEAD_SHARE
    beyond = rng.exponential(_MEAN_AHEAD_CELLS, count)
    rarity = (
        (1 / _AHEAD_SHARE - 1) * _MEAN_AHEAD_CELLS / TILE_CELLS * np.exp(beyond / _MEAN_AHEAD_CELLS)
    )
    offsets = np.where(ahead, TILE_CELLS + beyond, rng.uniform(0, TILE_CELLS, count))
    return offsets, np.where(ahead, rarity.clip(max=12), 1)


def _channels(
    rng: np.random.Generator,
    positions: np.ndarray,
    frequencies: np.ndarray,
    energy: np.ndarray,
    longest: float,
    truth: np.ndarray,
    calibrated: np.ndarray,
) -> tuple[Complex[np.ndarray, "B M F"], Complex[np.ndarray, "B 1 F"]]:
    """Each trial's response, of unit gain for a pulse with that `energy`; and its filter alone."""
    filters = np.ones((len(truth), len(frequencies)), complex)
    filters[~calibrated] = [radios.filter_response(rng, frequencies) for _ in truth[~calibrated]]
    filters = radios.centred(filters, frequencies, energy)[:, None]
    responses = []
    for known, offset in zip(calibrated, truth, strict=True):
        response = rooms.channel(rng, positions, frequencies, longest)
        if rng.random() < 0.05 and (lead := offset + rng.uniform(1.5, 12)) < longest / 2:
            # An arrival ahead of the search, which the user's bounds have ruled out.
            other = amplitude(rng, -20, 5) * phasors(rng.random((len(positions), 1)))
            response = response + other * phasors(lead * frequencies)
        responses.append(radios.front_end(rng, response, frequencies, known))
    received = np.array(responses) * filters
    gains = np.sqrt((np.abs(received) ** 2).sum(1) @ energy / energy.sum())
    filters /= np.sqrt(np.abs(filters) ** 2 @ energy / energy.sum())[:, None]
    return received / gains[:, None, None], filters


def _bursts(
    rng: np.random.Generator,
    positions: np.ndarray,
    truth: np.ndarray,
    levels: np.ndarray,
    calibrated: np.ndarray,
) -> tuple[MatchedFilter, np.ndarray]:
    """Windows that begin at the first path, or segments of a recording with room to each side."""
    template, antennas = waveforms.template(rng), len(positions)
    rough = cell_samples(template)
    before, after = (
        (0, rng.integers(3, 12)) if rng.random() < 0.45 else rng.uniform(6, 30, 2) * rough
    )
    columns = max(int(before + len(template) + after), int(antennas * rng.uniform(1.2, 3)))
    matched = filter_for(template, columns)
    cell = 2 * matched.step
    size = fft.next_fast_len(int(2 * columns + _LONGEST_CELLS * cell - len(template)))
    frequencies, energy = fft.fftfreq(size) * cell, np.abs(fft.fft(template, size)) ** 2
    longest = min(_LONGEST_CELLS, (size - len(template)) / 2 / cell)
    channels, filters = _channels(rng, positions, frequencies, energy, longest, truth, calibrated)

    delays = before + rng.uniform(0, 2, _TRIALS)
    sent = np.array([radios.sent(rng, template, size, known) for known in calibrated])
    sent *= (
        phasors(-np.outer(delays, fft.fftfreq(size))) * (levels / np.sqrt(len(template)))[:, None]
    )
    spectra = channels * sent[:, None]
    for row in np.flatnonzero(rng.random(_TRIALS) < (0.5 if antennas > 1 else 0.1)):
        over_signal = amplitude(rng, -20, 30) if antennas > 4 else amplitude(rng, -30, 4 * antennas)
        for other in rng.choice(_TRIALS, rng.choice([1, 1, 1, 2, 3])):
            level = over_signal * max(levels[row], 30) / np.sqrt(len(template))
            spectra[row] += channels[other] * level * _interference(rng, energy)
    noise = complex_noise(rng, _TRIALS, antennas, size) * np.sqrt(size)
    filtered = rng.random(_TRIALS) < 0.5
    noise[filtered] *= np.abs(filters[filtered]).clip(0.03, 3)
    segments = fft.ifft(spectra + noise)[:, :, :columns]
    return matched, white_outputs(
        matched, segments, delays - truth * cell, rng.choice([1, 1, 2, 3])
    )


def _interference(rng: np.random.Generator, energy: np.ndarray) -> np.ndarray:
    """The spectrum of a signal of unit power: like the wanted one, white, or a tone."""
    size = len(energy)
    shapes = [energy, np.ones(size), np.arange(size) == rng.choice(size, p=energy / energy.sum())]
    shape = shapes[rng.choice(3, p=[0.7, 0.2, 0.1])]
    return size * np.sqrt(shape / shape.sum()) * phasors(rng.random(size))


def _responses(
    rng: np.random.Generator,
    positions: np.ndarray,
    truth: np.ndarray,
    levels: np.ndarray,
    calibrated: np.ndarray,
) -> tuple[MatchedFilter, np.ndarray]:
    """Sweeps, and taps whose rate may fold the filter's skirts back. The noise is a guess."""
    places, size = waveforms.sweep(rng)
    matched, count = MatchedFilter(np.ones(len(places)), places, size), len(places)
    cell = 2 * matched.step
    frequencies = (places - places.mean()) / size * cell
    is_folded = count == size and rng.random() < 0.3
    if is_folded:
        frequencies = np.r_[frequencies, frequencies - np.sign(frequencies) * cell]
    energy = (np.arange(len(frequencies)) < count) * 1.0
    longest = min(_LONGEST_CELLS, 0.4 * count)
    truth[truth > 0.4 * count] %= TILE_CELLS
    channels, filters = _channels(rng, positions, frequencies, energy, longest, truth, calibrated)
    values = channels[:, :, :count]
    if is_folded:  # only a filter that has fallen by then leaves taps that can be interpolated
        faint = np.mean(np.abs(filters[:, :, count:]) ** 2, 2, keepdims=True) < 0.05
        values = values + channels[:, :, count:] * faint * phasors(rng.random((_TRIALS, 1, 1)))
    errors = 10 ** rng.uniform(-3, -1, (_TRIALS, 1, 1)) * (rng.random((_TRIALS, 1, 1)) < 0.2)
    values = values * (1 + errors * complex_noise(rng, _TRIALS, 1, count))
    noise = complex_noise(rng, *values.shape)
    filtered = rng.random(_TRIALS) < 0.4
    noise[filtered] *= np.abs(filters[filtered, :, :count]).clip(0.03, 3)
    values = values * (levels / np.sqrt(count))[:, None, None] + noise
    # Where there is little noise, the sidelobes of other paths pass for it.
    guess = np.maximum(1, levels * 10 ** rng.uniform(-5, -2, _TRIALS)) * rng.lognormal(
        0, 0.2, _TRIALS
    )
    starts = start_of_outputs(matched, -truth * cell)
    return matched, matched(values[:, :, matched.band], starts, output_count(1)) / guess[
        :, None, None
    ]
