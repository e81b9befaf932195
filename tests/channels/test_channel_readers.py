"""Each tool's files give the scene that they were written from."""

import json
from types import SimpleNamespace

import channel_writers as scene
import numpy as np
import pytest
from channel_writers import CARRIER_HZ, assert_scene, load, table
from scipy.io import savemat

from toa_cli.channels.formats import readers
from toa_cli.channels.formats.sionna import from_sionna
from toa_cli.channels.rays import Rays, rows
from toa_cli.channels.sources import needs_mapping
from toa_cli.support.errors import InputError

both_ends = pytest.mark.parametrize("end", ["rx", "tx"])


def assert_scene_and_geometry(channels, end):
    assert_scene(channels, end)
    assert channels.line_of_sight.tolist() == [True, True, False]
    ends = channels.array_position_m, channels.source_position_m
    users, base = ends if end == "rx" else ends[::-1]
    np.testing.assert_allclose(users, scene.USERS)
    np.testing.assert_allclose(base, [scene.BASE] * 3)


@both_ends
def test_insite_paths_from_project_study_or_file(tmp_path, end):
    study = scene.write_study(tmp_path)
    for source in (tmp_path, study, *study.iterdir()):
        assert_scene_and_geometry(load(source, array_at=end), end)


@both_ends
def test_insite_cir_with_directions(tmp_path, end):
    study = scene.write_study(tmp_path, ("cir", "doa", "dod"))
    for source in (study, *study.iterdir()):
        assert_scene(load(source, array_at=end), end)


def test_insite_cir_needs_matching_directions(tmp_path):
    study = scene.write_study(tmp_path, ("cir", "doa"))
    with pytest.raises(InputError, match="no dod file"):
        load(study, array_at="tx")
    doa = next(study.glob("*.doa.*"))
    doa.write_text(doa.read_text().replace("\n4 1\n", "\n5 1\n"))
    with pytest.raises(InputError, match="different paths"):
        load(study)


def test_insite_without_phases_draws_them_from_the_seed(tmp_path, notices):
    study = scene.write_study(tmp_path, phases=False)
    first, again, other = (load(study, seed=seed) for seed in (1, 1, 2))
    assert_scene(first, phases=False)
    assert first.checksum() == again.checksum() != other.checksum()
    assert "5 paths have no phase" in notices.text


def test_insite_study_groups_links_by_receiver_set_and_point(tmp_path):
    for pair in ("t001_01.r002", "t001_01.r003", "t002_01.r002"):
        study = scene.write_study(tmp_path, pair=pair)
    moved = study / "city.paths.t002_01.r002.p2m"
    moved.write_text(moved.read_text().replace("1.0 2.0 5.0", "0 0 5"))
    assert load(study).receiver.tolist() == [0, 1, 2, 3, 4, 5, 0, 1, 2]


def test_folder_with_two_studies_asks_which(tmp_path):
    scene.write_study(tmp_path).rename(tmp_path / "other")
    scene.write_study(tmp_path)
    with pytest.raises(InputError, match="other, study"):
        load(tmp_path)


def test_carrier_is_never_guessed_or_contradicted(tmp_path):
    study = scene.write_study(tmp_path)
    with pytest.raises(InputError, match=r"traced at 2\.8e"):
        load(study, carrier_hz=60e9)
    (tmp_path / "city.setup").write_text("CarrierFrequency 28e9\nCarrierFrequency 60e9\n")
    with pytest.raises(InputError, match="--carrier-hz"):
        load(study)
    assert_scene(load(study, carrier_hz=CARRIER_HZ))


@both_ends
def test_insite_sqlite(tmp_path, end, notices):
    path = scene.write_sqlite(tmp_path / "a study #1?.sqlite")
    assert_scene_and_geometry(load(tmp_path, carrier_hz=CARRIER_HZ, array_at=end), end)
    assert "several antenna elements" in notices.text
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("lost", [1, 4096, 9000])
def test_insite_sqlite_cut_off(tmp_path, lost):
    path = scene.write_sqlite(tmp_path / "study.sqlite")
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(InputError, match="cut off"):
        load(path, carrier_hz=CARRIER_HZ)


@both_ends
@pytest.mark.parametrize("propagation", [0, 1])
def test_nist_holds_the_propagation_phase_once(tmp_path, end, propagation):
    records = scene.nist_records(propagation)
    folder = scene.write_nist(tmp_path / "room", records, f"enablePhaseOutput\t{propagation}\n")
    assert_scene_and_geometry(load(folder, array_at=end), end)
    alone = tmp_path / "alone.json"
    alone.write_text(scene.json_lines(records).replace("PAA_TX", "paaTx").replace("AOAAZ", "aoaAz"))
    assert_scene(load(alone, array_at=end, carrier_hz=CARRIER_HZ), end)


def test_nist_settings_without_a_carrier(tmp_path, notices):
    scene.write_nist(tmp_path, scene.nist_records())
    (tmp_path / "Input/paraCfgCurrent.txt").write_text("numberOfNodes\t4\n")
    assert_scene(load(tmp_path, carrier_hz=CARRIER_HZ))
    assert "60 GHz" not in notices.text
    assert load(tmp_path).carrier_hz == 60e9
    assert "default of 60 GHz" in notices.text


def test_nist_leaves_out_nan_rays_and_rays_before_the_direct_one(tmp_path, notices):
    records = scene.nist_records()
    for key in list(records[0])[4:]:
        records[0][key][0] += [np.nan, {"Delay": 1e-9, "Gain": -120}.get(key, 1)]
    assert_scene(load(scene.write_nist(tmp_path, records)))
    assert "1 diffuse rays" in notices.text


def test_nist_leaves_out_the_ray_between_nodes_that_meet(tmp_path, notices):
    records = scene.nist_records()
    for key in list(records[0])[4:]:
        records[0][key][0].insert(0, {"Gain": np.inf}.get(key, 0))
    output = scene.write_nist(tmp_path, records) / "Output/Ns3/QdFiles/qdOutput.json"
    output.write_text(output.read_text().replace("Infinity", "Inf"))
    channels = load(tmp_path)
    assert "1 rays between two nodes" in notices.text
    whole = load(scene.write_nist(tmp_path, scene.nist_records()))
    np.testing.assert_array_equal(channels.gain, whole.gain)


@pytest.mark.parametrize(("shift_m", "receivers"), [(0, [0, 1] * 3), (1, [0] * 6)])
def test_nist_steps_interfere_only_if_the_source_moved(tmp_path, shift_m, receivers):
    records = [
        {key: 2 * value if isinstance(value, list) else value for key, value in record.items()}
        for record in scene.nist_records()
    ]
    users = [[user.tolist(), (user + shift_m).tolist()] for user in scene.USERS]
    scene.write_nist(tmp_path, records, tracks=[[scene.BASE.tolist()] * 2, *users])
    assert load(tmp_path, array_at="tx").receiver.tolist() == receivers
    assert load(tmp_path, array_at="rx").receiver.tolist() == list(range(6))


@pytest.mark.parametrize("lines", range(1, 12))
def test_nist_cut_between_lines(tmp_path, lines):
    with pytest.raises(InputError, match="cut off"):
        load(scene.write_nist(tmp_path, scene.nist_records()[:lines]))


def write_deepmimo(folder, tracer, suffix):
    names = {"delay": "delay", "power": "db", "phase": "phase", "inter": "bounce"}
    names |= {"aoa_az": "azimuth", "aoa_el": "zenith"}
    names |= {"aod_az": "out_azimuth", "aod_el": "out_zenith"}
    arrays = {key: table(name) for key, name in names.items()} | {"rx_pos": scene.USERS}
    if "Sionna" in tracer:
        arrays["phase"] = 180 * table("bounce")
    if "MATLAB" in tracer:
        arrays["phase"] = -table("phase")
    arrays = {key: np.insert(values, 1, np.nan, axis=0) for key, values in arrays.items()}
    for key, values in (arrays | {"tx_pos": scene.BASE}).items():
        path = folder / f"{key}_t001_tx000_r000.{suffix}"
        savemat(path, {key: values}) if suffix == "mat" else np.savez(path, **{key: values})
    parameters = {"rt_params": {"frequency": CARRIER_HZ, "raytracer_name": tracer}}
    (folder / "params.json").write_text(json.dumps(parameters))


@both_ends
@pytest.mark.parametrize(
    ("tracer", "suffix"),
    [
        ("Remcom Wireless Insite", "mat"),
        ("Sionna Ray Tracing", "npz"),
        ("MATLAB Ray Tracing", "npz"),
    ],
)
def test_deepmimo(tmp_path, end, tracer, suffix):
    write_deepmimo(tmp_path, tracer, suffix)
    assert_scene_and_geometry(load(tmp_path, array_at=end), end)
    next(tmp_path.glob("phase_*")).unlink()
    with pytest.raises(InputError, match="phase_t001"):
        load(tmp_path)


@both_ends
@pytest.mark.parametrize("from_horizon", [True, False])
@pytest.mark.parametrize("along_travel", [True, False])
def test_deepmimo_from_aodt(tmp_path, end, from_horizon, along_travel):
    """DeepMIMO 4.0.5 writes the case in which both are true."""
    write_deepmimo(tmp_path, "Aerial Omniverse Digital Twin", "npz")
    angles = {"aoa_az": table("azimuth"), "aoa_el": table("zenith"), "aod_el": table("out_zenith")}
    if along_travel:
        angles |= {"aoa_az": table("azimuth") % 360 - 180, "aoa_el": 180 - table("zenith")}
    for key, values in angles.items():
        values = 90 - values if from_horizon and key.endswith("el") else values
        np.savez(tmp_path / f"{key}_t001_tx000_r000.npz", np.insert(values, 1, np.nan, axis=0))
    assert_scene_and_geometry(load(tmp_path, array_at=end), end)
    if along_travel:  # which is taken for granted when no direct path tells
        next(tmp_path.glob("inter_*")).unlink()
        assert_scene(load(tmp_path, array_at=end), end)


@both_ends
@pytest.mark.parametrize("variable", ["channels", "channels_VV"])
def test_deepmimo_v3(tmp_path, end, variable):
    scene.write_deepmimo_v3(tmp_path, variable)
    assert_scene_and_geometry(load(tmp_path, array_at=end), end)
    one_file = tmp_path / "BS1_UE_1-4.mat"
    assert not needs_mapping(one_file)
    assert len(load(one_file).gain) == 2
    (tmp_path / "params.mat").unlink()
    with pytest.raises(InputError, match=r"params\.mat, which names the carrier, is missing"):
        load(tmp_path)


def test_deepmimo_v2_is_refused_by_name(tmp_path):
    savemat(tmp_path / "O1_60.1.CIR.mat", {"CIR_array_full": np.ones(9)})
    with pytest.raises(InputError, match="DeepMIMO v2"):
        load(tmp_path)


@both_ends
@pytest.mark.parametrize("spelling", ["Ns3", "NS3"])
def test_nist_text(tmp_path, end, spelling):
    files = scene.write_nist_text(tmp_path, spelling)
    for source in (tmp_path, files):
        assert_scene_and_geometry(load(source, array_at=end), end)
    assert load(files / "Tx0Rx1.txt").delay_s[0].tolist() == sorted(table("delay")[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-3], "stops within a line"),
        (lambda text: text[: text.rindex("\n", 0, -1) + 1], "ends within a time step"),
        (lambda text: "", "Tx0Rx1.txt is empty"),
        (lambda text: text + text, "has 1 time steps and Tx0Rx1.txt has 2"),
        (lambda text: text.replace(",", ",x", 1), "line 2 must hold 2 numbers"),
        (lambda text: "3" + text[1:], "line 2 must hold 3 numbers"),
        (lambda text: text[2:], "line 1 must hold the number of rays"),
        (None, "nothing from node 0 to node 1"),
    ],
)
def test_nist_text_refusals(tmp_path, change, message):
    path = scene.write_nist_text(tmp_path) / "Tx0Rx1.txt"
    path.write_text(change(path.read_text())) if change else path.unlink()
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def test_a_reader_is_one_entry(tmp_path, monkeypatch):
    def read(path, options):
        columns = {"link": 0, "delay_ns": float(path.read_text()), "gain": 1}
        return Rays(rows([1], **columns, azimuth_deg=0, elevation_deg=0), "Mine", CARRIER_HZ)

    mine = readers.ChannelFormat("my format", lambda path: path.suffix == ".mine", read)
    monkeypatch.setattr(readers, "READERS", (*readers.READERS, mine))
    for name in ("a.mine", "a.other"):
        (tmp_path / name).write_text("25")
    assert load(tmp_path / "a.mine").first_delay_s() == pytest.approx([25e-9], abs=1e-15)
    with pytest.raises(InputError, match="CSV, my format"):
        load(tmp_path / "a.other")


@both_ends
@pytest.mark.parametrize("synthetic", [True, False])
def test_sionna_paths(end, synthetic):
    def tensor(values):
        return values[:, None] if synthetic else values[:, None, None, None]

    def cir(normalize_delays=True, out_type="drjit"):
        assert not normalize_delays
        assert out_type == "numpy"
        return table("gain", 0)[:, None, None, None, :, None], tensor(table("delay", -1))

    angles = {
        "phi_r": "azimuth",
        "theta_r": "zenith",
        "phi_t": "out_azimuth",
        "theta_t": "out_zenith",
    }
    paths = SimpleNamespace(
        cir=cir,
        synthetic_array=synthetic,
        interactions=tensor(table("bounce", 0))[None],
        sources=scene.BASE[:, None],
        targets=scene.USERS.T,
        **{key: tensor(np.radians(table(name, 0))) for key, name in angles.items()},
    )
    assert_scene_and_geometry(from_sionna(paths, CARRIER_HZ, end, (0, 0)), end)


def load_csv(tmp_path, text, **options):
    (tmp_path / "paths.csv").write_text(text, encoding="utf-8")
    return load(tmp_path / "paths.csv", **options)


HEADER = "link,delay_ns,power_db,azimuth_deg,elevation_deg\n"


@pytest.mark.parametrize(
    ("names", "cells", "gain"),
    [
        ("gain_re,gain_im", "3,-4", 3 - 4j),
        ("amplitude,phase_rad", f"2,{np.pi}", -2),
        ("power_w,phase_deg", "4,90", 2j),
        ("Power (dBm),Phase [°]", "10,0", 0.1),
        ("path_loss_db,phase_deg", "40,0", 0.01),
        ("power_db,interaction_phase_deg", "0,180", 1j),  # a quarter of a cycle of travel
    ],
)
def test_csv_gain_units(tmp_path, names, cells, gain):
    text = f"tx_id,delay_us,azimuth_rad,elevation_rad,{names}\n1,0.01025,0.5,-0.25,{cells}\n"
    channels = load_csv(tmp_path, text, carrier_hz=1e9)
    found = channels.gain, channels.delay_s * 1e9, channels.azimuth_rad, channels.elevation_rad
    assert [value.item() for value in found] == pytest.approx([gain, 10.25, 0.5, -0.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "no rows"),
        ("a,b\n1,2\n", "no header"),
        (
            HEADER.replace("delay_ns", "delay") + "1,5,-60,0,0\n",
            "unit of the column 'delay' is unclear",
        ),
        (HEADER.replace("link", "rx") + "1,5,-60,0,0\n", "transmitter column"),
        (HEADER.replace("link", "link,zenith_deg") + "1,9,5,-60,0,0\n", "both"),
        (HEADER + "1,5,-60,0,0\n1,6,-7", "line 3 has 3 cells"),
        (HEADER + "1,5,5,-60,0,0\n", "line 2 has 6 cells"),
        (HEADER + '1,"1,250",-60,0,0\n', "decimals or thousands"),
        (HEADER.replace(",", ";") + "1;1.250;-60,5;0;0\n", "decimals or thousands"),
        (HEADER + "1,5 ft,-60,0,0\n", "line 2: delay_ns must be a number"),
        (HEADER + ",5,-60,0,0\n", "link is empty"),
        (HEADER + "1,5,-60,0,120\n", "zenith or the horizon"),
        (HEADER + "1,-5,-60,0,0\n", "negative"),
        (HEADER + "1,5,9000,0,0\n", "overflows"),
        (HEADER.replace("_ns", "_s") + "1,5,-60,0,0\n", "in seconds"),
        (HEADER.replace("_db", "_w") + "1,5,-60,0,0\n", "decibels"),
    ],
)
def test_csv_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_csv(tmp_path, text, carrier_hz=1e9)


def test_csv_text_in_any_unicode_form(tmp_path):
    header = HEADER.replace("delay_ns", "Delay (\N{GREEK SMALL LETTER MU}s)")
    labels = ["B\xfcro", "Bu\u0308ro", "B\xdcRO", "Buro"]
    text = header + "".join(f"{label},{n},-60,0,0\n" for n, label in enumerate(labels, 1))
    channels = load_csv(tmp_path, text, carrier_hz=1e9)
    np.testing.assert_allclose(channels.delay_s * 1e6, [[1, 2, 3], [4, 0, 0]])


def test_csv_labels_that_look_alike_are_one_source(tmp_path):
    labels = ["tx 1", "tx\N{NO-BREAK SPACE}1", "tx  1", "tx \N{FULLWIDTH DIGIT ONE}", "tx 2"]
    text = HEADER + "".join(f"{label},{n},-60,0,0\n" for n, label in enumerate(labels, 1))
    assert load_csv(tmp_path, text, carrier_hz=1e9).live.sum(axis=1).tolist() == [4, 1]


def test_csv_padding_and_empty_links(tmp_path, notices):
    rows = "1,-1,0,0,0\n2,,,,\n3,5,-inf,0,0\n4,7,-60,0,0\n4,8,-60,nan,0\n4,6,-70,0,0"
    channels = load_csv(tmp_path, HEADER + rows, carrier_hz=1e9)
    np.testing.assert_allclose(channels.delay_s, [[6e-9, 7e-9]])
    assert "Left out 1 paths" in notices.text
    assert "no final line end" in notices.text
