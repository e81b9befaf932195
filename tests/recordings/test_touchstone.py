"""Touchstone files in the forms that instruments write, against the values that went in."""

import numpy as np
import pytest

from toa_cli import InputError
from toa_cli.recordings.formats.touchstone import read_touchstone

GHZ = np.linspace(1, 2, 9)
S21 = 0.8 * np.exp(-2j * np.pi * 0.9 * GHZ)
S12 = 0.1 * S21.conj()
VERSION_2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Number of Frequencies] 9\n"


def rows(*columns, polar=False):
    pairs = [(np.abs(c), np.angle(c, deg=True)) if polar else (c.real, c.imag) for c in columns]
    table = np.column_stack([GHZ, *(part for pair in pairs for part in pair)])
    return [" ".join(f"{value:.9f}" for value in row) + "\n" for row in table]


FULL = rows(0 * S21, S21, S12, 0 * S21)
PLAIN, POLAR = "".join(FULL), "".join(rows(0 * S21, S21, S12, 0 * S21, polar=True))
TRIANGLE = "".join(rows(0.1 + 0 * S21, S21, 0.2 + 0 * S21))
FORMS = {
    "a Latin-1 comment": f"! at 23 °C\n# GHz S RI R 50\n{PLAIN}",
    "options in another order": f"# R 50 RI GHz S\n{PLAIN}",
    "options left out": f"#RI\n{PLAIN}",
    "an empty option line": f"#\n{POLAR}",
    "no option line": POLAR,
    "a second option line": f"# GHz S RI R 50\n# Hz S DB R 50\n{PLAIN}",
    "comments that HFSS uses": f"! Port Impedance 50 ohm\n! Gamma ray\n# GHz S RI R 50\n{PLAIN}",
    "decimal commas": f"# GHz S RI R 50,0\n{PLAIN.replace('.', ',')}",
    "commas between numbers": f"# GHz S RI R 50\n{PLAIN.replace(' ', ',')}",
    "a falling sweep": "# GHz S RI R 50\n" + "".join(FULL[::-1]),
    "segments out of order": "# GHz S RI R 50\n" + "".join(FULL[4:] + FULL[:4]),
    "noise data": f"# GHz S RI R 50\n{PLAIN}1 0.7 0.6 69 0.38\n2 2.7 0.4 -33 0.4\n",
    "an information block": f"{VERSION_2}[Two-Port Data Order] 21_12\n[Begin Information]\n"
    f"[Maker] x\n1 2 3\n[End Information]\n[Reference] 50\n50\n[Network Data]\n{PLAIN}[End]\n",
    "the order 12_21": f"{VERSION_2}[Two-Port Data Order] 12_21\n[Network Data]\n"
    + "".join(rows(0 * S21, S12, S21, 0 * S21)),
} | {
    f"{half} with {order}": f"{VERSION_2}[Two-Port Data Order] {order}\n[Matrix Format] {half}\n"
    f"[Network Data]\n{TRIANGLE}[End]\n"
    for half in ("Lower", "Upper")
    for order in ("21_12", "12_21")
}


def read(folder, text, name="sweep.s2p", parameters=None):
    (folder / name).write_text(text, "latin-1")
    return read_touchstone(folder / name, parameters)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_sweep(tmp_path, form):
    hz, values = read(tmp_path, FORMS[form])
    assert hz == pytest.approx(1e9 * GHZ)
    assert values[0] == pytest.approx(S21, abs=1e-8)


@pytest.mark.parametrize(("ports", "version"), [(1, "1.0"), (3, "1.0"), (5, "1.0"), (4, "2.0")])
def test_what_scikit_rf_writes_is_read_back(tmp_path, ports, version):
    skrf = pytest.importorskip("skrf")
    matrices = np.random.default_rng(0).normal(size=(9, ports, ports, 2)) @ [0.1, 0.1j]
    network = skrf.Network(f=1e9 * GHZ, f_unit="Hz", s=matrices, name="sweep")
    options = {} if version == "1.0" else {"version": version}
    text = network.write_touchstone(return_string=True, **options)
    values = read(tmp_path, text, f"sweep.s{ports}p", f"S{ports}1")[1]
    assert values[0] == pytest.approx(matrices[:, -1, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{VERSION_2}[Network Data]\n{''.join(FULL[:6])}", "6 rows, but .* is 9"),
        (f"# GHz S RI R 50\n{PLAIN[:-30]}", "cut off"),
        (f"# GHz S RI R 50\n{PLAIN}2.1 0 0 0.5 0.5", "cut off"),
        (f"# GHz S RI R 50\n{FULL[0]}1.1 0 0 1 0 1 0\n{PLAIN}", "line 4: a 2-port has 9 numbers"),
        (f"# GHz S RI R 50\n{TRIANGLE}", "line 3: a 2-port has 9 numbers"),
        (f"My sweep\n# GHz S RI R 50\n{PLAIN}", "line 1: .* begin with '!'"),
        (f"# GHz MHz S RI\n{PLAIN}", "no option line"),
        ("# GHz S RI R 50\n", "no frequencies"),
    ],
    ids=range(8),
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("kind", "ZYHG")
@pytest.mark.parametrize("version", [1, 2])
def test_every_kind_of_parameter_gives_the_same_response(tmp_path, kind, version):
    """Version 1 normalises them to the reference resistance, and version 2 does not."""
    s = np.moveaxis([[0.3 + 0 * S21, S12], [S21, 0.2j + 0 * S21]], 2, 0)
    z = np.linalg.solve(np.eye(2) - s, np.eye(2) + s) * (1 if version == 1 else 50)
    h = [[np.linalg.det(z), z[:, 0, 1]], [-z[:, 1, 0], 1 + 0 * S21]] / z[:, 1, 1]
    h = np.moveaxis(h, 2, 0)
    m = {"Z": z, "Y": np.linalg.inv(z), "H": h, "G": np.linalg.inv(h)}[kind]
    head = (
        "# GHz S RI R 50\n"
        if version == 1
        else f"{VERSION_2}[Two-Port Data Order] 21_12\n[Network Data]\n"
    )
    lines = rows(m[:, 0, 0], m[:, 1, 0], m[:, 0, 1], m[:, 1, 1])
    (tmp_path / "a.s2p").write_text(head.replace(" S ", f" {kind} ") + "".join(lines))
    assert read_touchstone(tmp_path / "a.s2p", "S21")[1][0] == pytest.approx(S21, abs=1e-5)
