"""One burst at every array, and two-way exchanges, against geometry and plain correlation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import ANCHORS, POINTS, SMALL, free_space, network, peak, trials
from scipy.constants import c

from toa_cli.channels.network import Network
from toa_cli.model.interference import Interference
from toa_cli.simulation.network import Installation
from toa_cli.simulation.two_way import Protocol, TwoWaySource
from toa_cli.support.errors import InputError

RATE = SMALL.signal.sample_rate_hz


def distances(point):
    return np.linalg.norm(POINTS[point] - ANCHORS, axis=1)


def test_arrivals_differ_by_the_distances_and_the_clock_errors():
    source = network(Installation(clock_error_ns=4))
    survey, place = source.survey(0), source.placement(0)
    heard = source.receptions(0, survey).values()
    sent = [peak(one.signal, SMALL.signal.waveform()) for one in heard]
    jammed = [peak(one.interference, SMALL.signal.sent(0)) for one in heard]
    for found, point in ((sent, place.tag), (jammed, place.jammers[0])):
        sending = found - (distances(point) / c + survey.clock_error_s) * RATE
        assert np.ptp(sending) < 0.005
    assert np.ptp(survey.clock_error_s) * RATE > 0.3


def test_powers_follow_the_path_loss_and_the_median_array_has_the_stated_levels():
    source = network()
    place, heard = source.placement(1), source.receptions(1, source.survey(1)).values()
    for part, point in (("signal", place.tag), ("interference", place.jammers[0])):
        power = [np.linalg.norm(getattr(one, part)) ** 2 / SMALL.burst_energy for one in heard]
        np.testing.assert_allclose(
            power, (np.median(distances(point)) / distances(point)) ** 2, 0.01
        )


def test_all_arrays_hear_one_stream_at_its_own_delay():
    source = network(scenario=replace(SMALL, interference=Interference("qpsk")))
    heard = source.receptions(0, source.survey(0))
    lags = distances(source.placement(0).jammers[0]) / c * RATE
    first, last = heard[lags.argmin()].interference, heard[lags.argmax()].interference
    assert peak(last, first[0]) == pytest.approx(np.ptp(lags), abs=0.05)


@given(st.integers(0, 10**6))
def test_the_jammer_is_the_point_that_most_of_the_tags_arrays_hear(index):
    # Points 0 and 1 reach every array; point 2 only three, and point 3 only two.
    place = network(links=[*range(13), 15, 16]).placement(index)
    assert place.tag != 3
    assert set(place.jammers) <= {0, 1} - {place.tag}
    assert list(place.anchors) == list(range(3 if place.tag == 2 else 5))


def test_the_anchors_errors_have_the_stated_sizes():
    source = network(Installation(0.3, 0.05, 2.0))
    surveys = [source.survey(index) for index in range(200)]
    assert np.std([s.clock_error_s for s in surveys]) == pytest.approx(0.3e-9, rel=0.1, abs=0)
    assert np.std([s.position_m - ANCHORS for s in surveys]) == pytest.approx(0.05, rel=0.1)
    for name in ("heading_deg", "tilt_deg"):
        np.testing.assert_allclose(np.std([getattr(s, name) for s in surveys], 0), 2, rtol=0.2)
    assert np.mean([s.tilt_deg[0] for s in surveys]) == pytest.approx(9.1, abs=0.5)  # 4 m in 25


def test_a_late_link_is_blocked_and_normalised_delays_are_restored(notices):
    delays = free_space().delay_s
    delays[0] += 5e-9
    delays[1] -= delays[1, 0]
    found = Network.of(free_space(delay_s=delays), np.arange(20))
    assert list(found.clear[0]) == [False, True, True, True, True]
    np.testing.assert_allclose(found.first_delay_s[0], distances(0) / c + [5e-9, 0, 0, 0, 0])
    assert "1 links arrive sooner than light" in notices.text


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: network(channels=free_space(source_position_m=None)), "position of each link"),
        (lambda: network(Installation(min_anchors=6)), "the most is 5"),
        (lambda: network(links=range(5)), "too few for a tag and 1 jammer"),
        (lambda: Installation(clock_error_ns=-1), "positioning.clock_error_ns"),
        (lambda: Protocol(exchanges=1), "the drift needs two"),
        (lambda: Protocol(reply_s=0.2), "less than time_transfer.interval_s"),
        (lambda: Protocol(channels=("reciprocl",)), "Did you mean 'reciprocal'"),
    ],
)
def test_what_cannot_be_simulated_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_two_way_stamps_obey_the_two_clocks():
    trial = TwoWaySource(trials(), Protocol(exchanges=3, drift_ppm=50)).draw(0)

    def arrivals(messages):
        waveform = SMALL.signal.waveform()
        return [m.capture_start_s + peak(m.reception.signal, waveform) / RATE for m in messages]

    def clock_b(time_s):
        return trial.offset_s + (1 + trial.drift) * np.array(time_s)

    t1, t3 = ([m.sent_s for m in sent] for sent in (trial.requests, trial.replies["reciprocal"]))
    t2, t4 = arrivals(trial.requests), arrivals(trial.replies["reciprocal"])
    np.testing.assert_allclose(t2, clock_b(np.add(t1, trial.flight_s)), rtol=0, atol=2e-11)
    np.testing.assert_allclose(t3, clock_b(np.subtract(t4, trial.flight_s)), rtol=0, atol=2e-11)
    assert np.abs(trial.flight_s - free_space().delay_s[:, 0]).min() < 1e-15
    assert abs(trial.drift) > 1e-6
