"""The posterior of the first delay, under a prior of rooms and radios.

    samples -> matched filter -> whitening -> features -> network -> distribution

A filter and a pair of close paths can imitate each other, so no single fit can be trusted. The
network was trained on `simulation.prior` to give the average over all such explanations: neural
posterior estimation, as in G. Papamakarios and I. Murray, "Fast epsilon-free Inference of
Simulation Models with Bayesian Conditional Density Estimation", NeurIPS 2016.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from jaxtyping import Float, Inexact

from toa_cli.estimators.base.baseband import Baseband
from toa_cli.estimators.base.method import FineMethod
from toa_cli.estimators.base.result import Estimate, Status
from toa_cli.estimators.base.setup import Setup
from toa_cli.estimators.posterior.distribution import MAX_DOUBT, TILE_CELLS, FirstDelay, posterior
from toa_cli.estimators.posterior.features import (
    FeatureMap,
    Instrument,
    output_count,
    start_of_outputs,
)
from toa_cli.estimators.posterior.matched_filter import MatchedFilter
from toa_cli.estimators.posterior.network import PACKAGED, Weights, load_weights
from toa_cli.estimators.posterior.whitening import filter_for, white_outputs
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.signals.waveform import SEARCH_SAMPLES, cell_samples, one_sideband

_BATCH_VALUES, _MAX_BATCH = 2**18, 64  # so that a batch stays in the processor's cache
# A window's search looks so many cells ahead of it, to tell a path that lies outside.
_LOOK_BACK_CELLS = 2
_MARGIN_SAMPLES = 0.25  # by which a path on the edge of that search may seem to lie outside

# The white outputs for some rows of a batch, over so many tiles.
Outputs = Callable[[np.ndarray, int], np.ndarray]
Search = Callable[..., FirstDelay]


@dataclass(frozen=True)
class Posterior(FineMethod):
    """`model` is a file from `toa train`, or None for the packaged one."""

    model: Path | None = None

    def check(self, setup: Setup) -> None:
        self.weights()

    def weights(self) -> Weights:
        return load_weights(self.model or PACKAGED)

    def bind(self, setup: Setup, partitions: int) -> Callable[[np.ndarray], Estimate]:
        baseband = Baseband.of(setup)
        template = baseband.setup(setup).template if baseband else setup.template
        search = self.bind_search(template, setup.calibrated, _LOOK_BACK_CELLS)

        def fine(windows: np.ndarray) -> Estimate:
            heard = windows.any((1, 2))
            ends = np.outer(
                [-_MARGIN_SAMPLES, SEARCH_SAMPLES + _MARGIN_SAMPLES], np.ones(len(heard))
            )
            first = search(baseband.windows(windows) if baseband else windows, *ends)
            status = np.select(
                [~heard, first.absent > 0.5, first.total_doubt > MAX_DOUBT],
                [Status.NO_SIGNAL, Status.NO_PEAK, Status.AMBIGUOUS],
                Status.OK,
            )
            delay = np.where(heard, first.delay.clip(0, SEARCH_SAMPLES), SEARCH_SAMPLES / 2)
            std_error, unknown = np.where(heard, first.std_error, np.nan), np.nan * delay
            found = Estimate(*np.stack([delay, status, std_error, unknown, unknown])[:, :, None])
            return baseband.restore(found) if baseband else found

        return fine

    def bind_search(
        self,
        template: Inexact[np.ndarray, " N"],
        calibrated: bool = False,
        look_back: float = 0,
    ) -> Search:
        """A function of (B, antennas, columns) segments, and of the earliest and the latest delay
        at which to seek the first path in each. The template must lie about DC. Given the
        delays of the `peaks`, it lays its grid on those, so that equal channels give equal times.
        """
        template = one_sideband(template / np.abs(template).max())
        cell = cell_samples(template)
        instrument = Instrument.CALIBRATED if calibrated else Instrument.RADIO

        @cache
        def finder(columns: int) -> Finder:
            return Finder(self.weights(), filter_for(template, columns), cell, instrument)

        def search(
            segments: np.ndarray,
            earliest: np.ndarray,
            latest: np.ndarray,
            peaks: np.ndarray | None = None,
        ) -> FirstDelay:
            find = finder(segments.shape[2])
            starts = earliest - look_back * 2 * find.matched.step
            if peaks is not None:
                starts = starts - (starts - peaks) % (find.matched.step / 2)

            def outputs(rows: np.ndarray, tiles: int) -> np.ndarray:
                return white_outputs(find.matched, segments[rows], starts[rows], tiles)

            return find(outputs, math.prod(segments.shape[1:]), starts, earliest, latest)

        return search

    def bind_spectra(
        self, pulse: np.ndarray, bins: np.ndarray, period: float, instrument: Instrument, real: bool
    ) -> Search:
        """The same for (B, antennas, frequencies) responses at the frequencies `bins / period`,
        whose noise has unit variance. `pulse` is the response of one path. Half the band of a
        `real` response mirrors the other, so its cell is twice as wide.
        """
        matched = _spectrum_filter(pulse.tobytes(), bins.tobytes(), period)
        find = Finder(self.weights(), matched, 2 * matched.step * (1 + real), instrument)

        def search(spectra: np.ndarray, earliest: np.ndarray, latest: np.ndarray) -> FirstDelay:
            def outputs(rows: np.ndarray, tiles: int) -> np.ndarray:
                starts = start_of_outputs(matched, earliest[rows])
                return matched(spectra[rows].take(matched.band, 2), starts, output_count(tiles))

            return find(outputs, math.prod(spectra.shape[1:]), earliest, earliest, latest)

        return search


@lru_cache(maxsize=8)
def _spectrum_filter(pulse: bytes, bins: bytes, period: float) -> MatchedFilter:
    return MatchedFilter(np.frombuffer(pulse), np.frombuffer(bins), period)


_feature_map = lru_cache(maxsize=8)(FeatureMap)


class Finder:
    """The posterior for one pulse. Delays are in the matched filter's unit, as is the `cell`
    beyond which the posterior counts as doubt.
    """

    def __init__(
        self, weights: Weights, matched: MatchedFilter, cell: float, instrument: Instrument
    ) -> None:
        self.matched, self._features = matched, _feature_map(matched)
        self._weights, self._cell, self._instrument = weights, cell, instrument

    def __call__(
        self,
        outputs: Outputs,
        row_size: int,
        starts: Float[np.ndarray, " B"],
        earliest: Float[np.ndarray, " B"],
        latest: Float[np.ndarray, " B"],
    ) -> FirstDelay:
        """Each row's tiles begin at `starts`. No answer depends on the batch's other rows."""
        unit = 2 * self.matched.step
        low, high = (earliest - starts) / unit, (latest - starts) / unit
        tiles = 2 ** np.ceil(np.log2((high / TILE_CELLS).clip(1))).astype(int)
        batch = np.clip(_BATCH_VALUES // row_size, 1, _MAX_BATCH)
        found = np.empty((len(FirstDelay._fields), len(starts)))
        with one_blas_thread():
            for count in np.unique(tiles):
                alike = np.flatnonzero(tiles == count)
                for rows in np.split(alike, range(batch, len(alike), batch)):
                    white = outputs(rows, count)
                    mixture = posterior(self._weights, self._features, white, self._instrument)
                    cells = self._cell / unit * self.matched.widening(white)
                    found[:, rows] = mixture.summary(low[rows], high[rows], cells)
        return FirstDelay(starts + unit * found[0], unit * found[1], *found[2:].clip(0, 1))
