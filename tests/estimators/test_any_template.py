"""The fine stage with templates that are nothing like the paper's."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scenes import noise

import toa_cli
from toa_cli.estimators.base import Estimate, Setup
from toa_cli.estimators.base.baseband import Baseband
from toa_cli.model.array import AntennaArray
from toa_cli.signals.zadoff_chu import Signal

ARRAY = AntennaArray(4, 1)
METHODS = ("glrt", "whitened", "fdnc", "music", "music-whitened", "jade", "paths", "joint")


class Burst:
    """Sinc pulses on a carrier. Evaluated at any delay from that formula, with no transform."""

    def __init__(self, cell, centre=0.0, real=False, period=48, seed=0):
        self.cell, self.centre, self.real = cell, centre, real
        phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(period))
        self.symbols = np.resize(np.fft.ifft(phases, norm="ortho"), 48)
        self.template = self.at(0)

    def at(self, delay, phase=0.0):
        times = np.arange(64 * self.cell) - delay
        envelope = np.sinc(times[:, None] / self.cell - 6 - np.arange(48)) @ self.symbols
        wave = envelope * np.exp(2j * np.pi * self.centre * times + 1j * phase)
        return wave.real * np.sqrt(2) if self.real else wave

    def window(self, *rays, level=0.01, seed=0):
        """From (delay, azimuth, gain) rays. A real burst on a carrier gives a real window."""
        window = level * noise(seed, 4, len(self.template))
        for delay, azimuth, gain in rays:
            phases = seed + np.pi * np.arange(4) * np.sin(azimuth)
            if self.real and self.centre:
                window = window.real + gain * np.array([self.at(delay, p) for p in phases])
            else:
                window = window + gain * np.exp(1j * phases)[:, None] * self.at(delay)
        return window


def found_in(burst, method, *rays, **options):
    window, order = burst.window(*rays, **options), {"order": 1} if method == "jade" else {}
    return toa_cli.refine(window, burst.template, method, array=ARRAY, **order)


def near(delay, cell):
    """At one sample a cell, the window cuts off tails that the GLRT then takes for an echo."""
    return pytest.approx(delay, abs=0.1 if cell == 1 else 0.02 * cell)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=10)
@given(
    cell=st.sampled_from([1, 2, 8, 64]),
    centre=st.floats(-0.5, 0.5),
    period=st.sampled_from([16, 48]),
    place=st.floats(-0.8, 0.8),
    seed=st.integers(0, 99),
)
@example(cell=2, centre=0.5, period=48, place=0.6, seed=0)
@example(cell=64, centre=0.0, period=16, place=-0.8, seed=0)
@example(cell=1, centre=0.0, period=16, place=0.8, seed=0)
def test_a_path_within_the_search_is_found(method, cell, centre, period, place, seed):
    burst = Burst(cell, centre * (cell > 1), period=period)
    delay = 1 + place * max(1, cell / 2)
    found = found_in(burst, method, (delay, 0.4, 1), seed=seed)
    assert (found.delay, found.status) == (near(delay, cell), "ok")


@pytest.mark.parametrize("method", ["glrt", "fdnc", "paths", "joint"])
@pytest.mark.parametrize(("cell", "centre"), [(1, 0), (8, 0), (8, 0.2), (8, 0.42), (3, 0.25)])
def test_a_real_template_is_timed_by_its_envelope(method, cell, centre):
    burst = Burst(cell, centre, real=True)
    for seed, place in enumerate((-0.7, 0.1, 0.7)):
        delay = 1 + place * max(1, cell / 2)
        found = found_in(burst, method, (delay, 0.4, 1), seed=seed)
        assert (found.delay, found.status) == (near(delay, cell), "ok")


@pytest.mark.parametrize("method", ["glrt", "fdnc"])
@pytest.mark.parametrize(("low", "high"), [(0.02, 0.45), (0.01, 0.17)])
def test_a_real_sweep_that_starts_near_dc_is_timed_at_any_phase(method, low, high):
    def sweep(delay, phase):
        times = np.arange(1020) - 5 - delay
        taper = np.sin(np.pi / 2 * np.clip(np.minimum(times, 1000 - times) / 50, 0, 1)) ** 2
        return taper * np.cos(2 * np.pi * (low + (high - low) * times / 2000) * times + phase)

    for seed, phase in enumerate(np.linspace(0, np.pi, 6)):
        window = sweep(1.6, phase + 0.1 * np.arange(4)[:, None]) + 0.01 * noise(seed, 4, 1020).real
        found = toa_cli.refine(window, sweep(0, 0), method)
        assert (found.delay, found.status) == (pytest.approx(1.6, abs=0.05), "ok")


@pytest.mark.parametrize("burst", [Burst(2, 0.45), Burst(8, 0.2, real=True)], ids=["wraps", "real"])
def test_the_score_has_one_peak_and_it_is_at_the_path(burst):
    delays = np.linspace(3.5, 5.5, 41)
    scores = toa_cli.score(burst.window((4.4, 0.4, 1), level=0.1), burst.template, delays)
    assert delays[scores.argmax()] == pytest.approx(4.4, abs=0.11)
    assert np.count_nonzero(np.diff(np.sign(np.diff(scores)))) == 1


@pytest.mark.parametrize("method", ["glrt", "whitened", "fdnc", "music"])
def test_a_sidelobe_is_no_first_path_but_a_weak_path_is(method):
    burst = Burst(1)
    for seed, level in enumerate((0, 0.001, 0.03, 0.3)):
        found = found_in(burst, method, (1.75, 0.4, 1), level=level, seed=seed)
        assert (found.delay, found.status) == (near(1.75, 1), "ok")
    assert found_in(burst, method, (2.4, 0.4, 1)).status == "no_peak"
    found = found_in(burst, method, (0.4, -0.1, 0.3), (1.8, 0.4, 1))
    assert (found.delay, found.status) == (near(0.4, 1), "ok")


@pytest.mark.parametrize("later", [1.95, 2.6, 3.0])
def test_a_weak_first_path_stands_where_there_is_hardly_any_noise(later):
    found = found_in(Burst(1), "whitened", (0.4, -0.5, 0.3), (later, 0.4, 1), level=0.003)
    assert (found.delay, found.status) == (near(0.4, 1), "ok")


def test_the_longest_template():
    template = noise(0, 2**16)
    ramp = np.exp(-2j * np.pi * np.fft.fftfreq(2**16 + 8) * 1.7)
    window = np.fft.ifft(np.fft.fft(template, 2**16 + 8) * ramp) + 3 * noise(1, 4, 2**16 + 8)
    assert toa_cli.refine(window, template).delay == pytest.approx(1.7, abs=0.01)


def test_a_standard_error_is_in_the_windows_samples():
    baseband = Baseband.of(Setup(Burst(64).template, ARRAY))
    found = baseband.restore(Estimate(1.0, 0, 0.5))
    assert (found.delay, found.std_error) == (1, pytest.approx(16, rel=0.1))


@pytest.mark.parametrize("oversampling", [1, 2, 3, 4])
@pytest.mark.parametrize("roll_off", [0, 0.3, 1])
def test_the_papers_waveforms_are_searched_as_they_are(oversampling, roll_off):
    for length, root in ((13, 1), (31, 7), (63, 25), (64, 5), (139, 25), (571, 1)):
        for span in (4, 9, 16):
            signal = Signal(length, root, 29, roll_off, span, oversampling)
            setup = Setup(signal.template(), ARRAY)
            assert Baseband.of(setup) is None


@settings(max_examples=100)
@given(st.integers(0, 2**32), st.sampled_from([8, 16, 31, 64, 500]), st.sampled_from([1, 2, 10]))
def test_a_dip_in_a_full_band_is_not_taken_for_its_end(seed, period, repeats):
    template = np.pad(np.tile(noise(seed, period), repeats), (0, 8))
    baseband = Baseband.of(Setup(template, ARRAY))
    assert baseband is None or baseband.step == 1
    if baseband:  # mixing is harmless while it moves no energy across half the rate
        energy = np.abs(np.fft.fft(template)) ** 2
        moved = np.abs(np.fft.fftfreq(len(template)) - baseband.bins / len(template)) > 0.5
        assert energy[moved].sum() < 0.02 * energy.sum()
