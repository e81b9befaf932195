"""Every family through the config, the simulator and the Python API."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import delayed, noise, trial
from scipy import fft, signal

import toa_cli
from toa_cli.api.runs import Prepared
from toa_cli.api.waveforms import waveform
from toa_cli.config.compose import compose_config
from toa_cli.model.array import AntennaArray
from toa_cli.model.interference import Interference
from toa_cli.signals.template_file import TemplateFile
from toa_cli.simulation.scenario import CaptureSettings, Scenario

OFDM = ("wifi-ltf", "lte-pss", "nr-pss", "nr-srs")
TIMES = np.arange(200)
CHIRP = np.exp(2j * np.pi * (0.1 * TIMES + 0.25 * TIMES**2 / 400)) * signal.windows.tukey(200, 0.2)
FAMILIES = {name: waveform(name) for name in ("zc63", *OFDM)} | {"file": TemplateFile(CHIRP)}
PAIR = AntennaArray(2, 1)


def likeness(one, other):
    """The highest normalised correlation at any lag."""
    peak = np.abs(signal.correlate(one, other)).max()
    return peak / np.linalg.norm(one) / np.linalg.norm(other)


def prepared(*overrides, **values):
    config = compose_config(["dataset=warehouse", "methods=[whitened]", *overrides])
    return Prepared.of(replace(config, values=config.values | values))


@pytest.mark.parametrize("name", ["zc63", "zc139", *OFDM])
def test_python_and_the_config_give_the_same_signal(name):
    assert waveform(name) == prepared(f"signal={name}").experiment.sweeps[0].source.scenario.signal


@pytest.mark.parametrize("name", ["lte-pss", "nr-pss", "nr-srs"])
def test_a_symbol_is_sent_after_its_cyclic_prefix(name):
    timed, bare = FAMILIES[name].candidates()[0], waveform(name, send_prefix=False)
    prefix = len(timed.samples) * 144 // 2048
    expected = [*timed.samples[-prefix:], *timed.samples, 0]
    assert_allclose(FAMILIES[name].sent(), expected, atol=1e-9)
    assert_allclose(bare.sent()[:-1], timed.samples, atol=1e-9)


@pytest.mark.parametrize("name", ["lte-pss", "nr-pss", "nr-srs"])
def test_in_its_window_a_late_symbol_is_the_template_rotated(name):
    family = FAMILIES[name]
    late = family.sent(delay=0.4)[family.lead - 2 :][: family.window]
    ramp = np.exp(-2j * np.pi * 2.4 * fft.fftfreq(family.window))
    assert_allclose(fft.fft(late), fft.fft(family.template()) * ramp, atol=1e-8)


@given(st.sampled_from(OFDM), st.floats(0, 0.99), st.sampled_from(["band-limited", "analytic"]))
def test_both_delay_models_put_time_zero_where_it_is_asked_for(name, fraction, model):
    family = FAMILIES[name]
    (copy,), origin = Scenario(family, capture=CaptureSettings(delay_model=model)).copies(
        np.array([fraction])
    )
    expected = delayed(np.asarray(family), fraction, 100)
    assert np.abs(copy[origin : origin + 100] - expected)[40:].max() < 0.05


@pytest.mark.parametrize("name", FAMILIES)
def test_the_snr_is_the_power_while_the_burst_is_on_the_air(name):
    family = FAMILIES[name]
    drawn = trial(0, Scenario(family, PAIR, CaptureSettings(lead_in=200, tail=200)))
    on_air = {"zc63": 126, "wifi-ltf": 320, "lte-pss": 137, "nr-pss": 274, "nr-srs": 1096}
    energy = (np.abs(drawn.signal) ** 2).sum() / 2
    assert energy == pytest.approx(on_air.get(name, 198), rel=2e-3)


@pytest.mark.parametrize("name", FAMILIES)
def test_only_a_replay_is_like_the_signal(name):
    family = FAMILIES[name]
    other, replay = (
        trial(1, Scenario(family, PAIR, interference=Interference(kind))).interference[0]
        for kind in ("sequence", "replay")
    )
    assert likeness(other, np.asarray(family)) < 0.45 < likeness(replay, np.asarray(family))


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("kind", ["qpsk", "tone"])
def test_data_and_tones_stay_in_the_signals_band(name, kind):
    family = FAMILIES[name]
    centre, width = (0.225, 0.25) if name == "file" else (0, family.band.width)
    inside = np.abs(fft.fftfreq(4096) - centre) <= 0.55 * width
    for seed in range(5):
        stream = Interference(kind).stream(family, 4096, np.random.default_rng(seed))
        power = np.abs(fft.fft(stream)) ** 2
        assert power[inside].sum() > 0.95 * power.sum()


def test_wifi_data_has_the_guard_and_period_of_wifi():
    data = FAMILIES["wifi-ltf"].data(800, np.random.default_rng(0))
    repeats = np.isclose(data[:-64], data[64:])[:720].reshape(-1, 80)
    assert list(repeats.sum(1)) == [16] * 9


@pytest.mark.parametrize(
    ("words", "family"),
    [
        ("signal=wifi-ltf --sample-rate-hz 25e6", waveform("wifi-ltf", 25e6)),
        ("signal=lte-pss signal.sequence=2", waveform("lte-pss", sequence=2)),
        ("signal=nr-srs --bursts 4", waveform("nr-srs")),
        ("signal=file signal.path=chirp.npy", FAMILIES["file"]),
        ("--sample-rate-hz 300e6", toa_cli.Signal(oversampling=3)),
    ],
)
def test_simulate_prints_where_a_matched_filter_finds_the_burst(toa, words, family):
    np.save("chirp.npy", CHIRP)
    options = "dataset=warehouse array=ula8 --sir inf --out x.npy --json"
    stated = json.loads(toa("simulate", *words.split(), *options.split())[1])
    scores = sum(np.abs(signal.correlate(row, family, "valid")) ** 2 for row in np.load("x.npy"))
    assert stated["sample_rate_hz"] == family.sample_rate_hz
    assert np.abs(scores.argmax() - np.array(stated["arrivals"])).min() < 1.5


def test_simulate_says_when_the_interferer_will_be_found_too(toa):
    words = ("simulate", "signal=lte-pss", "array=ula4", "--overwrite")
    assert "signal.sequence=0" in toa(*words)[2]
    assert "signal.sequence" not in toa(*words, "signal.sequence=0")[2]


def test_a_named_waveform_serves_as_a_template():
    pss = waveform("lte-pss", sequence=np.int64(1))
    window = noise(0, 4, 1) * delayed(np.asarray(pss), 0.7, 136) + 0.01 * noise(1, 4, 136)
    assert toa_cli.refine(window, pss, "fdnc").delay == pytest.approx(0.7, abs=0.01)


def test_a_file_counts_by_its_samples_and_needs_no_file_on_a_worker(tmp_path):
    np.save(tmp_path / "a.npy", CHIRP)
    np.savez(tmp_path / "b.npz", same=CHIRP[:, None], other=CHIRP * (TIMES != 100))
    first, same, other = (
        prepared("signal=file", f"signal.path={tmp_path / file}", f"signal.variable={variable}")
        for file, variable in (("a.npy", "null"), ("b.npz", "same"), ("b.npz", "other"))
    )
    assert first.key == same.key != other.key
    (tmp_path / "a.npy").unlink()
    job = pickle.loads(pickle.dumps(first.experiment.job))
    assert_allclose(job.sweeps[0].source.scenario.signal.waveform(), CHIRP)


def test_a_file_is_read_by_its_own_keys(tmp_path):
    path = tmp_path / "my chirp, é.npz"
    np.savez(path, iq=CHIRP, other=CHIRP[::-1], fs=2e6)
    run = prepared("signal=file", f"signal.path={path}", "signal.variable=iq")
    assert run.experiment.sweeps[0].source.scenario.signal == TemplateFile(CHIRP, 2e6)
    with pytest.raises(toa_cli.InputError, match=r"signal\.variable"):
        waveform("file", path=path)
    with pytest.raises(toa_cli.InputError, match="states 2 MS/s, not 3"):
        waveform("file", 3e6, path=path, variable="iq")


def test_a_file_has_only_the_band_limited_delay_and_says_so(tmp_path, notices):
    np.save(tmp_path / "a.npy", CHIRP)
    run = prepared("signal=file", f"signal.path={tmp_path}/a.npy", "capture.delay_model=analytic")
    (copy,), origin = run.experiment.sweeps[0].source.scenario.copies(np.array([0.5]))
    assert_allclose(copy[origin:][:200], delayed(CHIRP, 0.5, 200), atol=1e-4)
    assert "no values between its samples" in notices.text


def test_a_file_without_a_rate_is_at_the_rate_of_the_recording():
    assert TemplateFile(CHIRP).candidates(3e6)[0].sample_rate_hz == 3e6
    assert TemplateFile(CHIRP, 2e6).candidates(3e6)[0].sample_rate_hz == 2e6


def test_a_condition_may_change_the_family_and_the_channel_set():
    conditions = {
        "longer": {"signal": {"length": 139}},
        "wifi": {"signal": "wifi-ltf"},
        "lte": {"signal": {"family": "lte-pss", "sequence": 2}, "dataset": {"path": "workshop"}},
    }
    run, workshop = prepared("signal.root=2", conditions=conditions), prepared("dataset=workshop")
    sources, identity = [s.source for s in run.experiment.sweeps], run.manifest.identity
    expected = [toa_cli.Signal(139, 2), waveform("wifi-ltf"), waveform("lte-pss", sequence=2)]
    assert [source.scenario.signal for source in sources] == expected
    assert_array_equal(sources[2].links, workshop.experiment.sweeps[0].source.links)
    assert {key: value for key, value in identity.items() if "dataset.checksum" in key} == {
        "dataset.checksum": prepared().manifest.identity["dataset.checksum"],
        "lte.dataset.checksum": workshop.manifest.identity["dataset.checksum"],
    }
    alone = prepared("dataset.path=absent.h5", conditions={"lte": conditions["lte"]})
    assert "dataset.checksum" not in alone.manifest.identity


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("lte", {}, "lte-pss"),
        ("wifi-ltf", {"sample_rate_hz": 10e6}, "16.5625 MHz wide"),
        ("lte-pss", {"sample_rate_hz": 1e15}, "in Hz"),
        ("lte-pss", {"sample_rate_hz": -1}, "positive"),
        ("lte-pss", {"sequence": 3}, "0, 1, 2 or null"),
        ("lte-pss", {"length": 63}, "Unknown key 'signal.length'"),
        ("nr-pss", {"subcarrier_spacing_hz": 30}, "15e3 times"),
        ("nr-srs", {"resource_blocks": 4}, "from 8 to 272"),
        ("nr-srs", {"cyclic_shift": 8}, "0 to 7"),
        ("zc63", {"sample_rate_hz": 250e6}, "whole number of samples a symbol"),
        ("file", {}, "signal.path=FILE"),
    ],
)
def test_bad_keys_are_refused_by_name(name, keys, message):
    with pytest.raises(toa_cli.InputError, match=message):
        waveform(name, **keys)
