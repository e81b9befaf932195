"""The equaliser against a plain convolution, and the inverse against a plain division."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scenes import noise

from toa_cli.model.equaliser import Equaliser, invert

EQUALISER = Equaliser(noise(0, 3, 21), noise(1, 3, 3))


def convolved(samples):
    rows = [np.convolve(*pair)[10:-10] for pair in zip(samples, EQUALISER.taps, strict=True)]
    return EQUALISER.decoupling @ np.array(rows)


@given(st.lists(st.integers(0, 60), min_size=1, max_size=8).filter(sum))
def test_a_stream_in_any_chunks_is_the_convolution(sizes):
    samples = noise(2, 3, sum(sizes))
    chunks = np.split(samples, np.cumsum(sizes)[:-1], axis=1)
    np.testing.assert_allclose(
        np.hstack([*EQUALISER.stream(chunks)]), convolved(samples), atol=1e-9
    )


@given(st.integers(0, 40_000), st.integers(0, 40_000))
def test_any_part_of_a_long_source_is_the_convolution(one, other):
    samples, (start, stop) = noise(3, 3, 40_000), sorted((one, other))
    part = EQUALISER.read(lambda low, high: samples[:, low:high], 40_000, start, stop)
    np.testing.assert_allclose(part, convolved(samples)[:, start:stop], atol=1e-9)


def test_the_inverse_leaves_every_antenna_one_pulse_and_limits_its_gain():
    skirt = 1 / (1 + np.linspace(-2, 2, 101) ** 12)
    responses = skirt * (1 + 0.1 * noise(0, 3, 101)) * np.array([[1], [30j], [0]])
    weights, pulse = invert(responses, 10.0)
    np.testing.assert_allclose(weights[:2] * responses[:2], [pulse, pulse], atol=1e-12)
    assert (pulse[skirt > 0.5] == 1).all()
    assert pulse[0] < 1e-5
    assert np.abs(weights[0]).max() < 1.3 * 10 ** (10 / 20)
    assert not weights[2].any()
