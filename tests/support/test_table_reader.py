"""Tables as people save them give the same values as a clean one."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from toa_cli.support.errors import InputError
from toa_cli.support.table_reader import read_columns
from toa_cli.support.tables import write_table

COLUMNS = ("anchor", "range_m", "arrival_s")
CLEAN = "anchor,range_m\nA,1.5\n7,-2.25\n"


def table_of(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "table.csv"
    path.write_bytes(text.encode(encoding))
    return read_columns(path, COLUMNS)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        "Range to each anchor\nsep=;\n\nAnchor;Range (m);\nA;1,5;\n;;\n7,0;-2,25;\n",
        'anchor\trange [cm]\n"A"\t150\n# a remark\n7\t\N{MINUS SIGN}225\n',
        "anchor,range\n,mm\nA,1500\n7,-2250\n",
        "```\nnote, Anchor ID , range_m\nx, A , 1.5 m\ny, 7.0, -2.25e0\n```\n",
        "# anchor range_m\nA   1.5\n  7 -2.25\n",
        "anchor,range_m\nA,1.5\nanchor,range_m\n#A,3\n# B,4\n#note,\n7,-2.25\n",
        "| anchor | range_m |\n|---|---|\n| A | 1.5 |\n| 7 | -2.25 |\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_saved_forms_read_alike(tmp_path, text, encoding):
    table = table_of(tmp_path, text, encoding)
    assert table.labels("anchor").tolist() == ["A", "7"]
    assert table.numbers("range_m") == pytest.approx([1.5, -2.25])
    assert not table.has("arrival_s")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title\nanchor,range\nA,1\n", "line 2: the unit of the column 'range' is unclear"),
        ("anchor,range_m\n,cm\nA,1\n", "line 1: the unit of the column 'range_m' is unclear"),
        ("anchor,range_m\nA,1\n\nB,2 cm\n", "line 4: range_m must be a number in m, not '2 cm'"),
        ("anchor,range_m\nA,1,5\n", "line 2 has 3 cells"),
        ("anchor\trange_m\nA\t1,500\n", "line 2: the comma in '1,500' could mark"),
        ("range_m;arrival_s\n1.250;0,5\n", "line 2: the point in range_m could mark"),
        ("anchor,range_m\nA,inf\n", "line 2: range_m must be finite"),
        ("anchor,range_m\nA,1\nB,n/a\n", "line 3: range_m is empty"),
        ("anchor,range_cm,range_mm\nA,1,10\n", "both 'range_cm' and 'range_mm'"),
        ("anchor,distance_m\nA,1\n", "needs the column range_m. Its columns are: anchor, dist"),
        ("anchor,range_m\n", "no rows"),
        ("\n", "is empty"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, text).numbers("range_m", required=True)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(-(2 * 10**21), 2 * 10**21), st.integers(-(10**13), 10**13))
def test_times_keep_their_picoseconds(first_ps, step_ps):
    cells = [Decimal(first_ps).scaleb(-12), Decimal(first_ps + step_ps).scaleb(-12)]
    times = read_columns(pd.DataFrame({"arrival_s": cells}), COLUMNS).times("arrival_s")
    assert (times - times[0])[1] == pytest.approx(step_ps * 1e-12, abs=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "arrival_s;x\n1700000000,999999999999;\n1700000001,000000000002;\n",
        "arrival_ns\n1700000000999999999.999\n1700000001000000000.002\n",
        "arrival_s\n2023-11-14T22:13:20.999999999999Z\n2023-11-14 23:13:21.000000000002+01:00\n",
    ],
)
def test_unix_times_in_a_file_are_exact(tmp_path, text):
    times = table_of(tmp_path, text).times("arrival_s")
    assert times.whole_s.tolist() == [1700000000, 1700000001]
    assert times[1] - times[0] == pytest.approx(3e-12, abs=1e-15)
    assert times.resolution_s == pytest.approx(1e-12)


def test_a_column_of_floats_states_how_coarse_it_is():
    table = read_columns(pd.DataFrame({"arrival_s": [1.7e9, np.nan], "anchor": 1}), COLUMNS)
    assert table.times("arrival_s").resolution_s == pytest.approx(2.4e-7, rel=0.01)


def test_text_that_toa_escaped_comes_back(tmp_path):
    names = ["=1+1", "-a", "'b", "#c"]
    write_table(tmp_path / "t.csv", pd.DataFrame({"range_m": 1.0, "anchor": names}))
    assert read_columns(tmp_path / "t.csv", COLUMNS).labels("anchor").tolist() == names


@pytest.mark.parametrize(
    ("text", "ranges", "left_out"),
    [
        ("anchor,range_m\n#1,1\n#2,2\nphone,3\n7,4\n", [1, 2, 3, 4], 0),
        ("device,range_m\n#1,1\nphone,2\n", [1, 2], 0),
        ("anchor,range_m\nA,1\n#A,2\n# B,3\n", [1], 2),
        ("range_m,anchor\n1,A\n#2,B\n", [1], 1),
        ("anchor,range_m\nA,1\nB,2\nTotal,3\n", [1, 2], 1),
        ("index,range_m\n0,1\n#1,2\n", [1], 1),
    ],
)
def test_a_hash_starts_a_name_or_disables_a_counted_row(tmp_path, caplog, text, ranges, left_out):
    assert table_of(tmp_path, text).numbers("range_m").tolist() == ranges
    assert (f"Left out {left_out} row(s)" in caplog.text) == bool(left_out)


def test_columns_that_were_not_converted_are_named(tmp_path, caplog):
    table = table_of(tmp_path, "anchor,range_m,arrival_s,Altitude (m),score\nA,1,,2,3\n")
    table.select(np.array([0])).numbers("range_m")
    table.warn_of_unused_columns(expected=["score"])
    assert "ignored the column(s) anchor, Altitude (m)." in caplog.text
