"""The screen loses nothing, and noise raises as many alarms as were asked for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from radio import band_limited, record
from scenes import TEMPLATE, noise
from scipy.signal import firwin, lfilter

from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.detector import Detector
from toa_cli.receiver.detect.screen import bounds
from toa_cli.receiver.stream import Receiver
from toa_cli.signals.zadoff_chu import Signal


def literal_scores(samples, template):
    """z^H R^-1 z at every lag, each window less its mean."""
    windows = sliding_window_view(samples.astype(complex), len(template), axis=1).transpose(1, 0, 2)
    windows = windows - windows.mean(2, keepdims=True)
    z = windows @ template.conj()[:, None]
    return (z.conj().mT @ np.linalg.solve(windows @ windows.conj().mT, z)).real.ravel()


@given(
    seed=st.integers(0, 999),
    antennas=st.sampled_from([1, 2, 4, 16, 32]),
    cells=st.integers(40, 150),
    cell=st.sampled_from([1, 2]),
    interferer_db=st.sampled_from([-99, 30]),
)
def test_the_screen_loses_no_peak_of_the_full_score(seed, antennas, cells, cell, interferer_db):
    template = band_limited(seed, cells, cell)
    samples = record(template, [300.4, 700.7], 1100, antennas, 0, [0.4, 30], seed=seed) + 0.5
    samples += 10 ** (interferer_db / 20) * noise(seed, antennas, 1) * noise(seed + 1, 1100)
    samples = samples.astype(np.complex64)
    bank = Bank([template], 0, antennas)
    detector = Detector(bank, antennas, 1e-2, real=False)
    background = detector.background(samples)
    full = np.stack([literal_scores(samples, row) for row in bank.windowed(np.arange(bank.size))])
    for start, hypothesis, roots, _ in bounds(samples, bank, background.loading, background.floor):
        assert (roots**2 >= 0.999 * full[hypothesis, start : start + len(roots)]).all()
    best, peaks = full.max(0), detector.peaks(samples, background)[0]
    assert peaks.score == pytest.approx(best[peaks.lag], rel=1e-2)
    top = (best[1:-1] > 1.01 * np.maximum(best[:-2], best[2:])) & (
        best[1:-1]
        > 1.01 * detector.thresholds(detector.null(samples, peaks, background), background).min()
    )
    assert set(np.flatnonzero(top) + 1) <= set(peaks.lag)


def alarms(samples, template, rate, **options):
    """The bursts that are reported, as a share of the false alarms that were asked for."""
    receiver = Receiver([template], len(samples), rate, **options)
    found = sum(len(block.bursts) for block in receiver.scan([samples]))
    return found / (rate * samples.shape[1] / receiver.decimation)


@pytest.mark.parametrize(("antennas", "length"), [(1, 30_000), (4, 30_000), (32, 10_000)])
@pytest.mark.parametrize("colour", ["white", "filtered", "pulse-shaped interferer"])
def test_the_false_alarm_rate_is_the_requested_one(antennas, length, colour):
    samples = noise(1, antennas, length)
    if colour == "filtered":
        samples = lfilter(firwin(63, 0.6), 1, samples)
    elif colour != "white":
        symbols = 1j ** np.random.default_rng(0).integers(4, size=length)
        samples += 30 * noise(2, antennas, 1) * Signal().shape(symbols)[:length]
    assert 0.4 <= alarms(samples, TEMPLATE, 1e-3) <= 2


@pytest.mark.parametrize("antennas", [1, 4])
def test_the_rate_holds_with_a_carrier_search_and_for_real_samples(antennas):
    samples = noise(2, antennas, 40_000)
    # Neighbouring offsets raise the same alarms, so the bound over all of them is loose.
    assert 0.05 <= alarms(samples, TEMPLATE, 1e-3, search=0.02) <= 2
    assert 0.2 <= alarms(samples.real, band_limited(0, 128, 1).real + 0j, 1e-3, real=True) <= 2
    assert 0.2 <= alarms(samples.real, band_limited(0, 64, 6, 0.2).real + 0j, 3e-3, real=True) <= 2
