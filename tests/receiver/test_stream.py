"""Neither the quick fit nor the cutting of a stream changes an answer."""

import numpy as np
import pytest
from radio import band_limited, record

from toa_cli.benchmark.scan_scenes import busy_wifi
from toa_cli.receiver.stream import Receiver


def arrivals(chunks, template, search=0.0, thorough=False, **options):
    receiver = Receiver([template + 0j], 1, 1e-7, search=search, thorough=thorough)
    return [b.arrivals[0] for block in receiver.scan(chunks, **options) for b in block.bursts]


def test_the_quick_fit_gives_the_answers_of_the_full_search():
    scene = busy_wifi(30, seed=1)
    quick, full = (
        arrivals([scene.samples], scene.template, 0.005, thorough) for thorough in (False, True)
    )
    assert [a.status for a in quick] == [a.status for a in full] == ["ok"] * 30
    differences = np.abs([a.delay - b.delay for a, b in zip(quick, full, strict=True)])
    assert np.median(differences) < 0.02
    assert (differences < 2 * np.array([a.std_error for a in quick])).all()


@pytest.mark.parametrize("lead", [20, 24, 28, 100])
def test_a_first_path_beyond_the_quick_fit_gets_the_full_search(lead):
    template = band_limited(0, 200, 2)
    samples = record(template, [500.3, 500.3 + lead], 2000, gains=[0.3, 1])
    (found,) = arrivals([samples], template)
    assert (found.status, found.delay) == ("ok", pytest.approx(500.3, abs=0.05))


def test_the_chunks_and_the_threads_change_nothing():
    scene = busy_wifi(12)
    chunks = np.split(scene.samples, [1, 777, 778, 9000], axis=1)
    whole = arrivals([scene.samples], scene.template, 0.005, block_samples=6000)
    assert arrivals(chunks, scene.template, 0.005, block_samples=6000, live=True) == whole
    assert [a.delay for a in whole] == pytest.approx(scene.delays, abs=0.5)
