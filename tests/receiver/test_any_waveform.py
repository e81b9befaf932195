"""Other people's waveforms, rates, carriers and channels."""

from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from radio import arriving, band_limited, chirp, record, trusted
from scenes import TEMPLATE, noise
from scipy.signal import resample

import toa_cli
from toa_cli.receiver.stream import Receiver

WIFI = np.asarray(toa_cli.waveform("wifi-ltf"))
TEMPLATES = {
    "zadoff-chu": TEMPLATE[:143],
    "wifi": WIFI,
    "chirp": chirp(100, 2),
    "random": band_limited(1, 128, 1),
}
each_template = pytest.mark.parametrize("template", TEMPLATES.values(), ids=TEMPLATES)


def bursts(samples, template, search=0.0):
    """The receiver's own findings, which need no compiled method."""
    receiver = Receiver([template + 0j], len(samples), 1e-8, 0, search, np.isrealobj(samples))
    return [burst.arrivals[0] for block in receiver.scan([samples]) for burst in block.bursts]


def sure(samples, template):
    found = bursts(samples, template)
    assert [burst.status for burst in found] == ["ok"] * len(found), found
    return [burst.delay for burst in found]


@st.composite
def waveforms(draw):
    """A template, and its samples to a resolution cell."""
    kind = draw(st.sampled_from(["wifi-ltf", "lte-pss", "nr-pss", "random", "repeats", "chips"]))
    if "-" in kind:
        rate = toa_cli.waveform(kind).sample_rate_hz * draw(st.sampled_from([1, 1.25, 2, 5]))
        named = toa_cli.waveform(kind, rate)
        return np.asarray(named), 1 / named.band.width
    seed, cell = draw(st.integers(0, 999)), draw(st.sampled_from([1, 1.3, 2, 3, 8, 64]))
    if kind == "chips":
        return np.repeat(np.sign(noise(seed, 90).real), int(cell)), cell
    if kind == "repeats":
        return np.tile(band_limited(seed, 40, cell), draw(st.integers(2, 8))), cell
    return band_limited(seed, 80, cell, draw(st.floats(-1, 1)) * (0.5 - 0.5 / cell)), cell


@settings(max_examples=50)
@given(
    waveform=waveforms(),
    antennas=st.sampled_from([1, 2, 4, 8]),
    place=st.floats(0, 1),
    turns=st.floats(-3, 3),
    seed=st.integers(0, 999),
)
def test_any_waveform_at_any_rate_offset_and_delay(waveform, antennas, place, turns, seed):
    (template, cell), size = waveform, len(waveform[0])
    truth = [place * size, (2.7 + place) * size]
    snr_db = 40 - 10 * np.log10(size * antennas)
    samples = record(template, truth, 6 * size, antennas, snr_db, offset=turns / size, seed=seed)
    found = bursts(samples, template, 3 / size)
    assert [(burst.delay, burst.carrier_offset * size, burst.status) for burst in found] == [
        (pytest.approx(delay, abs=0.1 * cell), pytest.approx(turns, abs=0.05), "ok")
        for delay in truth
    ]


@each_template
@pytest.mark.parametrize("spacing", [1, 0.5])
def test_bursts_that_touch_or_overlap_are_both_found(template, spacing):
    truth = [500.3, 500.5 + spacing * len(template)]
    assert sure(record(template, truth, 2000), template) == pytest.approx(truth, abs=0.1)


@each_template
def test_bursts_that_overhang_the_ends(template):
    truth = [-0.09 * len(template), 2000 - 0.91 * len(template)]
    assert sure(record(template, truth, 2000), template) == pytest.approx(truth, abs=0.1)
    cut = bursts(record(template, [-0.35 * len(template)], 2000, antennas=4), template)
    assert [burst.status for burst in cut] in ([], ["cut"])


@each_template
@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("behind", [3.3, 30.5])
def test_a_first_path_10_db_below_its_echo(template, antennas, behind):
    samples = record(template, [500.3, 500.3 + behind], 2000, antennas, gains=[1, 3.17], seed=1)
    assert sure(samples, template) == pytest.approx([500.3], abs=0.1)


@each_template
@pytest.mark.parametrize("cycles", [0.11, 0.42])
def test_one_antenna_beside_carriers_20_db_up(template, cycles):
    carriers = 10 * np.exp(2j * np.pi * np.outer([cycles, -0.07], np.arange(4000))).sum(0)
    samples = record(template, [500.3, 2900.6], 4000) + carriers
    assert sure(samples, template) == pytest.approx([500.3, 2900.6], abs=0.2)


@pytest.mark.parametrize("name", ["zadoff-chu", "wifi", "random"])  # a chirp's part is a band
@pytest.mark.parametrize("part", [(0, 0.5), (0.3, 1), (0.3, 0.7)])
def test_a_part_of_the_template_is_no_burst(name, part):
    template = TEMPLATES[name]
    share = np.arange(len(template)) / len(template)
    sent = template * ((part[0] <= share) & (share < part[1]))
    assert [burst.status for burst in bursts(record(sent, [500.3], 2000), template)] in (
        [],
        ["cut"],
    )


def test_echoes_of_a_repeating_template_do_not_hide_it():
    template = np.tile(band_limited(2, 16, 2), 8)
    samples = record(template, [500.3, 503.6], 2000, gains=[1, 3.17])
    assert sure(samples, template) == pytest.approx([500.3], abs=0.3)


@pytest.mark.parametrize("seed", range(6))
def test_a_chirp_with_an_unknown_offset_is_right_or_says_so(seed):
    template, truth = chirp(300, 3.3), 900.1 + seed / 6
    for snr_db, statuses in ((20, {"ok"}), (8, {"ok", "ambiguous"}), (-10, {"ok", "ambiguous"})):
        samples = record(template, [truth], 3000, 1, snr_db, offset=3e-4 * (seed - 3), seed=seed)
        (found,) = bursts(samples, template, 2e-3)
        assert found.status in statuses
        assert abs(found.delay - truth) < max(4 * found.std_error, 3.3 / 4)
        assert found.reason or abs(found.delay - truth) < max(3.3 / 2, 2.5 * found.std_error)


@pytest.mark.parametrize("centre", [0, 0.2])
def test_real_samples(centre):
    template = band_limited(3, 64, 8, centre).real
    samples = arriving(template, 700.3, 3000).real + 0.1 * noise(0, 1, 3000).real
    assert sure(samples, template) == pytest.approx([700.3], abs=0.3)


def test_the_longest_template():
    template = band_limited(3, 2**16 // 8, 8)
    samples = record(template, [30_000.3], 120_000, snr_db=-10)
    assert sure(samples, template) == pytest.approx([30_000.3], abs=0.5)


@pytest.mark.parametrize("method", ["whitened", "glrt", "music-whitened"])
def test_the_fine_methods_on_a_narrow_band_away_from_dc(method):
    template = band_limited(3, 64, 64, 0.3)
    samples = record(template, [5000.3], 14_000, antennas=4)
    assert trusted(samples, template, method=method) == pytest.approx([5000.3], abs=0.5)


def test_a_template_at_another_rate_is_resampled():
    padded = np.pad(TEMPLATE, (0, 100))
    samples = record(resample(padded, 256), [700.3], 2000)
    found = toa_cli.estimate(samples, TEMPLATE, sample_rate_hz=2.048e6, template_rate_hz=2e6)
    assert found.delay == pytest.approx(700.3, abs=0.03)
    assert found.arrivals[0].delay_seconds == found.delay / 2.048e6


@pytest.mark.parametrize("turns", [1, -3, 13.94, -15.08, 12.8, 16.2])
def test_a_zadoff_chu_ghost_at_an_offset_that_was_not_searched_is_no_burst(turns):
    for antennas, snr_db in ((1, 3), (4, 0), (4, 11)):
        samples = record(TEMPLATE[:143], [286.3], 900, antennas, snr_db, offset=turns / 143)
        found = [(burst.delay, burst.status) for burst in bursts(samples, TEMPLATE[:143])]
        # Some offsets move the match by only a cell, and the fit may then find the true delay.
        assert found in ([], [(pytest.approx(286.3, abs=0.5), "ambiguous")])


def test_a_weaker_overlapping_burst_is_an_echo_only_in_a_reverberant_room():
    template, late = TEMPLATE[:143], [500.3, 580.6]
    assert sure(record(template, late, 2000, 8, gains=[1, 0.4]), template) == pytest.approx(
        late, abs=0.1
    )
    room = record(template, [*late, 505, 512, 523, 537], 2000, 8, gains=[1] + [0.4] * 5)
    assert sure(room, template) == pytest.approx(late[:1], abs=0.1)


def test_a_faint_signal_further_ahead_does_not_claim_the_first_path():
    samples = record(TEMPLATE[:143], [400.2, 463.3, 495.6], 2000, 4, gains=[0.04, 0.7, 1])
    assert sure(samples, TEMPLATE[:143])[-1] == pytest.approx(463.3, abs=0.1)


def test_a_first_path_that_is_barely_above_the_noise_is_flagged():
    template, seen = TEMPLATE[:143], []
    for gain in np.geomspace(0.05, 0.4, 25):
        (found,) = bursts(record(template, [480.3, 500.3], 2000, 4, 0, [gain, 1]), template)
        seen.append((found.delay < 490, found.status))
    assert (seen[0], seen[-1]) == ((False, "ok"), (True, "ok"))
    assert [status for status, _ in groupby(status for _, status in seen)] == [
        "ok",
        "ambiguous",
        "ok",
    ]
