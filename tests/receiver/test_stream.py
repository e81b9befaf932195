"""The cutting of a stream changes no answer, and a wide search finds what a narrow one does."""

import numpy as np
import pytest
from radio import band_limited, record, trusted

from toa_cli.benchmark.scan_scenes import busy_wifi
from toa_cli.receiver.stream import Receiver


def arrivals(chunks, template, search=0.0, **options):
    receiver = Receiver([template + 0j], 1, 1e-7, search=search)
    return [b.arrivals[0] for block in receiver.scan(chunks, **options) for b in block.bursts]


@pytest.mark.parametrize("lead", [20, 100])
def test_a_first_path_far_ahead_of_its_echo(lead):
    template = band_limited(0, 200, 2)
    samples = record(template, [500.3, 500.3 + lead], 2000, gains=[0.3, 1])
    assert trusted(samples, template) == pytest.approx([500.3], abs=0.1)


def test_the_chunks_and_the_threads_change_nothing():
    scene = busy_wifi(12)
    chunks = np.split(scene.samples, [1, 777, 778, 9000], axis=1)
    whole = arrivals([scene.samples], scene.template, 0.005, block_samples=6000)
    assert arrivals(chunks, scene.template, 0.005, block_samples=6000, live=True) == whole
    assert [a.delay for a in whole] == pytest.approx(scene.delays, abs=0.5)


@pytest.mark.parametrize("seed", range(4))
def test_a_search_far_wider_than_the_band_finds_a_faint_burst(seed):
    template, offset = band_limited(seed, 54, 5.5), 0.13 * seed - 0.2
    samples = record(template, [2000.3 + seed], 6000, snr_db=-8, offset=offset, seed=seed)
    (found,) = arrivals([samples], template, 0.3)
    assert found.delay == pytest.approx(2000.3 + seed, abs=2)
    assert found.carrier_offset == pytest.approx(offset, abs=0.25 / len(template))
