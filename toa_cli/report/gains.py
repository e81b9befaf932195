"""How `joint` compares with `glrt` and with its best rival, and how often error bars hold."""

import pandas as pd

CASE = ("condition", "snr_db", "sir_db")


def gains(table: pd.DataFrame) -> pd.DataFrame:
    """`joint`'s rows, with `over_glrt`, `over_rival` and the `rival`'s name.

    A gain is the other's median error over its own. The GLRT is taken at its highest rank.
    """
    keys = [key for key in CASE if key in table]
    joint = table[table.method == "joint"].drop_duplicates(keys)
    glrt = table[table.method == "glrt"].sort_values("rank").drop_duplicates(keys, keep="last")
    cases = joint[keys]
    glrt, rivals = (
        cases.merge(rows, how="left").set_axis(joint.index) for rows in (glrt, best_rivals(table))
    )
    return joint.assign(
        over_glrt=glrt["median"] / joint["median"],
        over_rival=rivals["median"] / joint["median"],
        rival=rivals.method,
    )


def coverage(table: pd.DataFrame) -> pd.Series:
    """The share of the `ok` trials with the truth within two standard errors.

    Older tables give it over all trials that state a standard error.
    """
    return table["coverage_ok" if "coverage_ok" in table else "within_2_std_errors"]


def best_rivals(table: pd.DataFrame) -> pd.DataFrame:
    """In each case, the other method with the lowest median among those that use no oracle."""
    others = table[(table.method != "joint") & (table.oracle == 0)]
    return others.sort_values("median").drop_duplicates([key for key in CASE if key in table])
