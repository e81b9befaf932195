"""Result tables as CSV."""

import pandas as pd

from toa_cli.support.tables import read_table, write_table


def test_a_header_is_kept_from_running_as_a_formula(tmp_path):
    table = pd.DataFrame({"++seed": [1], "=a": [-2.5], "method": ["=b"]})
    write_table(tmp_path / "a.csv", table)
    assert (tmp_path / "a.csv").read_text() == "'++seed,'=a,method\n1,-2.5,'=b\n"
    assert read_table(tmp_path / "a.csv").to_dict() == table.to_dict()
