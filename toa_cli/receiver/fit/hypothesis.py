"""One explanation of a candidate: a fit of paths, and the statistics that the decision needs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy.special import gammaincc, gammaln

from toa_cli.fitting import PathFit, first_path
from toa_cli.fitting.algebra import phase_ramps, power
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.detector import LOUD_POWER_RATIO
from toa_cli.receiver.fit.completeness import missing_share
from toa_cli.receiver.fit.narrow_filter import allowing_for_filter

# A path that overlaps a burst's end is its echo if it has less than this share of its amplitude.
MAX_LATE_ECHO = 10 ** (-13 / 20)
# Echoes trail far behind a burst's strongest path, and its first path leads by little. So when a
# path could belong to either of two bursts, a lead counts this many times as far as a lag.
_LEAD_WEIGHT = 3
_CELLS_BEFORE = 16  # The power over this stretch shows whether a transmission was under way.


class Start(NamedTuple):
    """Where a fit begins. The delay is that of the template's first sample, in block columns."""

    delay: float
    waveform: int
    offset: float
    beam: np.ndarray | None = None  # (1, M): a rival is weighed in the beam of the first fit


class Surroundings(NamedTuple):
    """The samples with which a burst's power is compared."""

    original: Complex[np.ndarray, "M n"]  # the block, before any burst was subtracted
    quiet: Complex[np.ndarray, "M m"]  # noise and steady interference alone


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A burst as one row of a fit. Delays count the block's columns."""

    waveform: int
    fit: PathFit = field(repr=False)
    row: int
    origin: int  # the column at which the fit's segment starts
    own: Bool[np.ndarray, " K"]  # the paths of this burst, and not of a neighbour
    beam: Complex[np.ndarray, "1 M"]  # the antenna weights with which the statistics were taken
    first: int  # the index of the first path
    main: int  # the index of the strongest path
    delay: float
    std_error: float
    doubt: float  # the probability that the first path is over a cell away
    main_delay: float
    offset: float  # of the carrier, in cycles a sample
    noise_deviation: float  # of the delay from noise alone, or 0 if the offset was not fitted
    evidence: float  # the log-likelihood ratio against no burst, less a penalty for each path
    log_p_value: float  # of paths that explain so much, in Gaussian noise at one lag
    model_error: float  # the residual beyond the noise, as a share of the burst's energy
    residual_share: float  # the same for all that its paths do not explain, noise included
    power_ratio: float  # the power under the burst over that of the quiet samples
    power_ratio_before: float  # the same just ahead of the burst
    missing_share: float  # the share of the template that was not sent
    recorded_share: float  # the share of the template that lies within the recording

    def samples(self) -> Complex[np.ndarray, "M P"]:
        """The burst's paths as they were received."""
        waves = self.fit.solution.waves[self.row, self.own]
        carrier = phase_ramps(np.array(self.offset), 0, waves.shape[1], waves.dtype)
        return self.fit.gains[self.row][:, self.own] @ waves * carrier


def describe(
    fit: PathFit,
    bank: Bank,
    waveform: int,
    origins: np.ndarray,
    beams: Complex[np.ndarray, "B 1 M"] | None,
    around: Surroundings,
) -> tuple[list[Hypothesis], Complex[np.ndarray, "B P"]]:
    """A hypothesis for each row of the fit, and the samples in its beam without carrier offset."""
    rows, segments = np.arange(len(origins)), fit.segments
    own = _own_paths(fit, bank.nominal_delay, bank.span)
    main, paths = fit.strongest(own), own.sum(1)
    beams = fit.beams(own) if beams is None else beams
    model, residual = fit.in_beam(own, beams)
    received, evidence = model + residual, fit.evidence(own, beams)
    first = allowing_for_filter(fit, own, first_path(fit, own), model, received)
    envelope = power(fit.solution.waves[rows, main])

    # The fit may have moved the strongest path out of the window in which it was detected.
    into_body = np.arange(bank.segment_size) - fit.delays[rows, main, None] - bank.body_start
    covered = ((into_body > -1) & (into_body < bank.duration) | segments.in_window) * segments.valid
    quiet_power = power(beams @ around.quiet).mean((1, 2)) + 1e-30
    power_ratio = np.vecdot(power(received), covered) / covered.sum(1).clip(1) / quiet_power
    onset = (origins + first.delay + bank.body_start - bank.cell).astype(int)
    columns = onset[:, None] - np.arange(round(_CELLS_BEFORE * bank.cell))
    before = around.original.take(columns, axis=1, mode="clip").transpose(1, 0, 2)
    # Limited, so that an impulse is not taken for a transmission.
    ratios_before = np.minimum(power(beams @ before)[:, 0].T / quiet_power, 2 * power_ratio + 2)
    neighbours = power(fit.levels * ~own).sum(1) / (power(fit.levels * own).sum(1) + 1e-300)
    unexplained = np.vecdot(power(residual), covered) / (power(model).sum(1) + 1e-30)
    variance = fit.covariance[rows, first.index, first.index]

    by_name = {
        "row": rows,
        "origin": origins,
        "first": first.index,
        "main": main,
        "delay": origins + first.delay,
        "std_error": first.std_error,
        "doubt": first.doubt,
        "main_delay": origins + fit.delays[rows, main],
        "offset": fit.parameters.offset,
        "noise_deviation": np.sqrt(variance) * fit.parameters.offset_is_free,
        "evidence": evidence - paths * (2 + np.log(bank.cells)),
        "log_p_value": _log_p_values(fit, evidence, paths, power_ratio, bank.cells),
        "model_error": fit.model_error(own),
        "residual_share": unexplained + neighbours,
        "power_ratio": power_ratio,
        "power_ratio_before": ratios_before.mean(0),
        "missing_share": missing_share(received, model, envelope * segments.valid, bank.cell),
        "recorded_share": np.vecdot(envelope, segments.valid) / envelope.sum(1),
    }
    lists = {name: values.tolist() for name, values in by_name.items()}
    hypotheses = [
        Hypothesis(
            waveform,
            fit,
            own=own[row],
            beam=beams[row],
            **{name: values[row] for name, values in lists.items()},
        )
        for row in rows
    ]
    return hypotheses, received


def _log_p_values(
    fit: PathFit, evidence: np.ndarray, paths: np.ndarray, power_ratio: np.ndarray, cells: float
) -> Float[np.ndarray, " B"]:
    """By Wilks's theorem, with Bartlett's correction, and for each choice of the echoes' delays."""
    antennas = fit.gains.shape[1]
    # A loud transmission leaves the beam only as many directions to choose from as it has paths.
    is_loud = power_ratio > LOUD_POWER_RATIO * antennas
    directions = np.where(is_loud, np.minimum(paths, antennas), antennas)
    # In complex parameters: each path's gain, half for each echo's delay, and the beam's weights.
    parameters = paths + (paths - 1) / 2 + directions - 1
    corrected = evidence.clip(0) * (1 - parameters / 2 / cells).clip(0) / (1 + fit.segments.real)
    log_choices = (paths - 1) * np.log(cells) - gammaln(paths)
    return np.log(gammaincc(parameters, corrected) + 1e-300) + log_choices


def _own_paths(fit: PathFit, start: float, span: float) -> np.ndarray:
    """(B, K): the paths of the burst at `start`, among those of its neighbours.

    Its main path is the strongest within `span`. It also has the paths within `span` of that one,
    and the faint ones beyond, unless they follow closely on a stronger path of another burst.
    """
    rows = np.arange(len(fit.used))
    distance = np.where(fit.used, np.abs(fit.delays - start), np.inf)
    main = fit.strongest(distance <= np.maximum(span, distance.min(1, keepdims=True)))
    behind, level = fit.delays - fit.delays[rows, main, None], fit.levels[rows, main, None]
    own = fit.used & (
        (np.abs(behind) < span) | ((behind > 0) & (fit.levels < MAX_LATE_ECHO * level))
    )
    gaps = fit.delays[:, :, None] - fit.delays[:, None, :]
    rivals = (fit.used & ~own)[:, None] & (fit.levels[:, None, :] > fit.levels[:, :, None])
    nearest = np.where(rivals, np.maximum(gaps, -_LEAD_WEIGHT * gaps), np.inf).min(2)
    return own & (nearest >= np.maximum(behind, -_LEAD_WEIGHT * behind))
