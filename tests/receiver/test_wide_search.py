"""The quicker screen of a wide carrier search loses nothing that the full one finds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import delayed, noise

import toa_cli
from toa_cli.receiver.detect import detector
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.wide_search import is_wide, wide_bounds

SEARCH, LENGTH = 0.3, 6000


def symbol(seed, subcarriers=54, size=300):
    spectrum = np.roll(np.pad(noise(seed, subcarriers), (0, size - subcarriers)), -subcarriers // 2)
    return np.fft.ifft(np.exp(1j * np.angle(spectrum)) * (spectrum != 0), norm="ortho")


def capture(template, delay, offset, level, seed):
    burst = delayed(template / template.std(), delay, LENGTH)
    return level * burst * np.exp(2j * np.pi * offset * np.arange(LENGTH)) + noise(seed, LENGTH)


@settings(max_examples=8)
@given(st.floats(500, 5000), st.floats(-0.29, 0.29), st.integers(0, 99))
def test_a_path_that_only_just_reaches_the_floor_gets_its_literal_score(delay, offset, seed):
    templates = [symbol(1), symbol(2, 40)]
    bank, samples = Bank(templates, SEARCH, 1), capture(templates[1], delay, offset, 30, seed)
    # A segment's best template is scored in any case, so give it a better one.
    samples += capture(templates[0], round(delay - 350, -2), 0, 300, seed + 1)
    lag = round(delay) + bank.window_start
    window = samples[lag : lag + bank.window] - samples[lag : lag + bank.window].mean()
    scores = np.abs(bank.windowed(np.arange(bank.size)).conj() @ window) ** 2
    scores /= np.linalg.norm(window) ** 2
    found = {
        hypothesis: roots[lag - start] ** 2
        for start, hypothesis, roots, _ in wide_bounds(
            samples[None].astype("c8"), bank, np.array([1e-9]), 0.99 * scores.max()
        )
        if start <= lag < start + len(roots)
    }
    assert found[scores.argmax()] == pytest.approx(scores.max(), rel=0.01)
    assert len(found) < bank.size / 10


@pytest.mark.parametrize("seed", range(4))
def test_faint_bursts_arrive_as_in_the_full_search(seed, monkeypatch):
    template = symbol(seed)
    samples = capture(template, 2000.3 + seed, 0.07 * seed - 0.1, 0.42, seed)
    assert is_wide(Bank([template], SEARCH, 1), 1)
    (quick,) = toa_cli.estimate(samples, template, carrier_search=SEARCH).arrivals
    monkeypatch.setattr(detector, "is_wide", lambda *_: False)
    (full,) = toa_cli.estimate(samples, template, carrier_search=SEARCH).arrivals
    assert (quick.delay, quick.status) == (pytest.approx(full.delay, abs=1e-3), full.status)
    assert abs(quick.delay - 2000.3 - seed) < 3
