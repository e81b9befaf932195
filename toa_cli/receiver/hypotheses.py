"""The fit stage: each candidate as a sum of paths, and what the decision needs to know of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammaincc, gammaln

from toa_cli.fitting import PathFit, Segments, TimePulse, first_path, fit_paths
from toa_cli.fitting.algebra import phase_ramps, power
from toa_cli.receiver.ambiguities import Ambiguities
from toa_cli.receiver.clock_error import stretch
from toa_cli.receiver.completeness import missing_share
from toa_cli.receiver.condition.blocks import Block
from toa_cli.receiver.detect.bank import GUARD, Bank
from toa_cli.receiver.detect.detector import LOUD
from toa_cli.receiver.narrow_filter import allowing_for_filter
from toa_cli.signals.resampling import resample

ECHO = 10 ** (-13 / 20)  # what overlaps a burst's end and is weaker than this, is its echo
_BATCH_VALUES = 2**16  # samples that are fitted at once, so that they stay in the cache
_CELLS_A_PATH = 3  # of the template, at least
_BEFORE_CELLS = 16  # ahead of a burst, which show whether a transmission was already under way
_RIVALS, _RIVAL_SHARE, _RIVAL_NATS = 4, 0.65, 10.0


class Start(NamedTuple):
    """Where a fit begins. The delay is that of the template's first sample, in block columns."""

    delay: float
    waveform: int
    offset: float
    beam: np.ndarray | None = None  # (1, M): a rival's evidence is weighed in the first fit's beam


class Surroundings(NamedTuple):
    """What a burst's loudness is compared with."""

    heard: np.ndarray  # (M, n): the block's samples before any burst was subtracted
    quiet: np.ndarray  # (M, m): its quietest run


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One explanation of a candidate. Delays count the block's columns."""

    waveform: int
    fit: PathFit = field(repr=False)
    row: int  # of the fit
    origin: int  # the column at which the fit's segment starts
    own: np.ndarray  # (K,): the fit's paths that are this burst's
    first: int  # the index of its first path
    delay: float
    std_error: float
    doubt: float  # the probability that the first path is over a cell away
    main_delay: float  # of the strongest path
    offset: float
    offset_spread: float  # the delay's standard deviation from noise, if the offset was fitted
    evidence: float  # nats against no burst, less what the fitted parameters gain by chance
    log_chance: float  # that noise at one lag gives paths which explain so much
    model_error: float  # what the fit leaves beyond the noise, over the burst's energy
    unexplained: float  # all that its own paths leave, noise included, over their energy
    loudness: float  # the power in the burst's beam, over that of the quiet
    loudness_before: float  # the same just ahead of the burst
    missing_share: float  # of the template, that was not sent
    recorded_share: float  # of the template, that lies within the recording
    rivals: list[Start]  # other explanations that the fit leaves in doubt

    def samples(self) -> np.ndarray:
        """(M, P): the burst's paths as they were received."""
        waves = self.fit.solution.waves[self.row, self.own]
        turning = phase_ramps(np.array(self.offset), 0, waves.shape[1], waves.dtype)
        return self.fit.gains[self.row][:, self.own] @ waves * turning


class Fitter:
    """Fits the candidates of any block, many at once."""

    def __init__(self, bank: Bank, real: bool) -> None:
        self.bank, self._real = bank, real
        self._nominal = bank.reach + GUARD  # the column at which a candidate's template starts
        self._ambiguities: dict[int, Ambiguities] = {}
        self._pulses: dict[int, TimePulse] = {}

    def ambiguities(self, waveform: int) -> Ambiguities:
        if waveform not in self._ambiguities:
            self._ambiguities[waveform] = Ambiguities.of(self.bank, waveform)
        return self._ambiguities[waveform]

    def pulse(
        self, waveform: int, response: np.ndarray | None = None, ratio: float = 1
    ) -> TimePulse:
        """A template within a segment: stretched by `ratio`, and through the notch filter of that
        `response`.
        """
        plain = response is None and ratio == 1
        if plain and waveform in self._pulses:
            return self._pulses[waveform]
        bank, delays = self.bank, (GUARD, self._nominal + self.bank.reach)
        template = bank.templates[waveform]
        template = template if ratio == 1 else resample(template, ratio)
        pulse = TimePulse(template, bank.segment_size, bank.cell, delays, response, np.complex64)
        return self._pulses.setdefault(waveform, pulse) if plain else pulse

    def fit(
        self,
        block: Block,
        around: Surroundings,
        starts: list[Start],
        max_paths: int,
        thorough: bool,
    ) -> list[Hypothesis]:
        """One hypothesis for each start. With `thorough`, the search for paths is not the quick
        one, and no rival is ruled out without a fit.
        """
        bank, found = self.bank, {}
        most = int(np.clip(bank.duration / bank.cell / _CELLS_A_PATH, 1, max_paths))
        for indices, pulse in self._batches(block, starts):
            delays, waveforms, offsets, given = zip(*(starts[at] for at in indices), strict=True)
            origins = np.floor(delays).astype(int) - self._nominal
            free = np.not_equal(offsets, 0) | (bank.search > 0)
            segments = self._segments(block, origins)
            fit = fit_paths(
                segments, pulse, delays - origins, np.array(offsets), free, most, quick=not thorough
            )
            beams = None if given[0] is None else np.stack(given)
            described = self._described(fit, waveforms[0], origins, beams, around, thorough)
            found.update(zip(indices, described, strict=True))
        return [found[at] for at in range(len(starts))]

    def _batches(self, block: Block, starts: list[Start]) -> Iterator[tuple[list[int], TimePulse]]:
        """The starts that share a pulse. A notch meets a template at each offset differently."""
        bank, groups = self.bank, dict[tuple[int, int, float], list[int]]()
        for at, (delay, waveform, offset, _) in enumerate(starts):
            step = round(2 * offset / bank.bin) if block.notches else 0
            low, template = max(int(delay) - GUARD, 0), bank.templates[waveform]
            samples = block.samples[:, low : low + len(template) + 2 * GUARD]
            ratio = stretch(samples, template, delay - low, offset, bank.cell)
            groups.setdefault((waveform, step, ratio), []).append(at)
        size = max(_BATCH_VALUES // (bank.segment_size * len(block.samples)), 1)
        for (waveform, step, ratio), indices in groups.items():
            notches = block.notches
            response = notches.at(bank.segment_size, step * bank.bin / 2) if notches else None
            pulse = self.pulse(waveform, response, ratio)
            for at in range(0, len(indices), size):
                yield indices[at : at + size], pulse

    def _segments(self, block: Block, origins: np.ndarray) -> Segments:
        bank, inside = self.bank, block.inside
        columns = origins[:, None] + np.arange(bank.segment_size)
        valid = (inside.start <= columns) & (columns < inside.stop)
        samples = (
            block.samples.take(columns, axis=1, mode="clip").transpose(1, 0, 2) * valid[:, None]
        )
        # At a recording's end the window moves inside, to keep enough samples for the covariance.
        window = origins + self._nominal + bank.window_start
        window = np.maximum(np.minimum(window, inside.stop - bank.window), inside.start)[:, None]
        return Segments(
            samples, valid, (window <= columns) & (columns < window + bank.window), real=self._real
        )

    def _described(
        self,
        fit: PathFit,
        waveform: int,
        origins: np.ndarray,
        beams: np.ndarray | None,
        around: Surroundings,
        thorough: bool,
    ) -> Iterator[Hypothesis]:
        bank, rows, segments = self.bank, np.arange(len(origins)), fit.segments
        own = _own_paths(fit, self._nominal, bank.span)
        main = fit.strongest(own)
        is_rival, beams = beams is not None, fit.beams(own) if beams is None else beams
        model, residual = fit.in_beam(own, beams)
        received, wave = model + residual, fit.solution.waves[rows, main]
        first = allowing_for_filter(fit, own, first_path(fit, own), model, received)
        envelope = power(wave) * segments.valid

        evidence, paths = fit.evidence(own, beams), own.sum(1)
        cells, antennas = bank.duration / bank.cell, fit.gains.shape[1]
        start = (
            np.floor(fit.delays[rows, main, None]) + bank.window_start + bank.window - bank.duration
        )
        covered = (
            np.abs(np.arange(bank.segment_size) - start - bank.duration / 2) <= bank.duration / 2
        )
        covered = (covered | segments.focus) * segments.valid
        floor = power(beams @ around.quiet).mean((1, 2)) + 1e-30
        loudness = _mean(power(received), covered) / floor
        onset = origins + first.delay + bank.window_start + bank.window - bank.duration - bank.cell
        columns = onset.astype(int)[:, None] - np.arange(round(_BEFORE_CELLS * bank.cell))
        before = around.heard.take(columns, axis=1, mode="clip").transpose(1, 0, 2)
        others = power(fit.levels * ~own).sum(1) / power(fit.levels * own).sum(1)
        left = np.vecdot(power(residual), covered) / (power(model).sum(1) + 1e-30)

        # Each path has a gain and a delay, and the beam a weight for each further antenna. A loud
        # transmission leaves the beam only as many directions to choose from as it has paths.
        directions = np.where(loudness > LOUD * antennas, np.minimum(paths, antennas), antennas)
        fitted = 1.5 * paths - 0.5 + directions - 1
        places = (paths - 1) * np.log(cells) - gammaln(paths)
        unbiased = evidence.clip(0) * (1 - fitted / 2 / cells).clip(0) / (1 + self._real)
        log_chance = np.log(gammaincc(fitted, unbiased) + 1e-300) + places

        deviation = np.sqrt(fit.covariance[rows, first.index, first.index])
        values = {
            "row": rows,
            "origin": origins,
            "first": first.index,
            "delay": origins + first.delay,
            "std_error": first.std_error,
            "doubt": first.doubt,
            "main_delay": origins + fit.delays[rows, main],
            "offset": fit.parameters.offset,
            "offset_spread": deviation * fit.parameters.offset_is_free,
            "evidence": evidence - paths * (2 + np.log(cells)),
            "log_chance": log_chance,
            "model_error": fit.model_error(own),
            "unexplained": left + others,
            "loudness": loudness,
            "loudness_before": power(beams @ before).mean((1, 2)) / floor,
            "missing_share": missing_share(received, model, envelope, bank.cell),
            "recorded_share": envelope.sum(1) / power(wave).sum(1),
        }
        rivals: list[list[Start]] = [[] for _ in rows]
        if not is_rival:
            rivals = self._rivals(
                fit, waveform, origins, main, received, evidence, values["model_error"], thorough
            )
        for row, entries in enumerate(zip(*(v.tolist() for v in values.values()), strict=True)):
            named = dict(zip(values, entries, strict=True))
            yield Hypothesis(
                waveform,
                fit,
                own=own[row],
                rivals=[rival._replace(beam=beams[row]) for rival in rivals[row]],
                **named,
            )

    def _rivals(
        self,
        fit: PathFit,
        waveform: int,
        origins: np.ndarray,
        main: np.ndarray,
        received: np.ndarray,
        evidence: np.ndarray,
        misfit: np.ndarray,
        thorough: bool,
    ) -> list[list[Start]]:
        """For each burst, the ambiguities of its template that match the samples best.

        One is worth a fit only if it matches clearly better than this burst alone would make it,
        or if the burst is too faint to tell.
        """
        peaks, size = self.ambiguities(waveform), self.bank.segment_size
        if not len(peaks.delay):
            return [[] for _ in origins]
        delays = fit.delays[np.arange(len(main)), main]
        shifts = np.exp(2j * np.pi * np.outer(delays - self._nominal, fft.fftfreq(size)))
        aligned = fft.ifft(fft.fft(received) * shifts.astype(received.dtype))
        # Against the power that each covers, since what lies beside a burst may be louder.
        scores = np.empty((len(main), len(peaks.delay) + 1))
        waveforms, places = np.append(peaks.waveform, waveform), np.append(peaks.delay, 0)
        offsets = np.append(peaks.offset, 0)
        for other in np.unique(waveforms):
            chosen = np.flatnonzero(waveforms == other)
            for part in np.array_split(chosen, min(len(chosen) * size // 2**20 + 1, len(chosen))):
                waves = self.pulse(other).waves(self._nominal + places[part])[:, 0]
                waves *= phase_ramps(offsets[part], 0, size, waves.dtype)
                scores[:, part] = power(aligned @ waves.conj().T)
        shares = scores[:, :-1] / (scores[:, -1:] + 1e-30)
        expected = peaks.correlation**2
        in_doubt = (shares > expected + (1 - expected) / 4) | (
            evidence[:, None] * (1 - shares) < _RIVAL_NATS
        )
        offsets = fit.parameters.offset[:, None] + peaks.offset
        searched = np.abs(offsets) <= self.bank.search + self.bank.bin / 2
        in_doubt |= searched & (1 - expected < 10 * misfit[:, None])
        shares = (shares + searched) * ((in_doubt & (shares > _RIVAL_SHARE)) | thorough)
        found: list[list[Start]] = [[] for _ in origins]
        for row in np.flatnonzero(shares.any(1)):
            while len(found[row]) < _RIVALS and shares[row].any():
                at = shares[row].argmax()
                delay = origins[row] + delays[row] + peaks.delay[at]
                offset = fit.parameters.offset[row] + peaks.offset[at]
                found[row].append(Start(delay, int(peaks.waveform[at]), offset))
                near = np.abs(peaks.delay - peaks.delay[at]) < 0.75 * self.bank.cell
                shares[row, near & (peaks.waveform == peaks.waveform[at])] = 0
        return found


def _own_paths(fit: PathFit, start: float, span: float) -> np.ndarray:
    """(B, K): the paths of the burst at `start`, among those of its neighbours.

    The strongest path within `span` heads it. It owns the weaker paths within `span` of that one,
    and the faint ones beyond, unless they follow closely on a stronger path of another burst.
    """
    rows = np.arange(len(fit.used))
    distance = np.where(fit.used, np.abs(fit.delays - start), np.inf)
    main = fit.strongest(distance <= np.maximum(span, distance.min(1, keepdims=True)))
    behind, level = fit.delays - fit.delays[rows, main, None], fit.levels[rows, main, None]
    own = fit.used & ((np.abs(behind) < span) | ((behind > 0) & (fit.levels < ECHO * level)))
    gaps = fit.delays[:, :, None] - fit.delays[:, None, :]
    heads = (fit.used & ~own)[:, None] & (fit.levels[:, None, :] > fit.levels[:, :, None])
    # Echoes trail far behind a burst's strongest path, and its first path leads by little.
    nearest = np.where(heads, np.maximum(gaps, -3 * gaps), np.inf).min(2)
    return own & (nearest >= np.maximum(behind, -3 * behind))


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.vecdot(values, weights) / (weights.sum(1) + 1e-30)
