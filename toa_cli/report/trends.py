"""What the GLRT gains from its rank and from the SNR, condition by condition."""

from collections.abc import Iterator

import pandas as pd

from toa_cli.report.run_view import RunView, by_condition, pick
from toa_cli.report.text.words import decibels, listed, literal, span
from toa_cli.support.errors import require

_CLEAR_GAIN = 2


def trends(run: RunView) -> tuple[pd.DataFrame, str, str]:
    """For each condition and SIR, the `median` error at the highest rank and SNR, and how many
    times larger it is at the lowest `rank` and at the lowest `snr_db`. Then those steps in words.
    """
    table = pd.concat(rows.assign(condition=name) for name, rows in by_condition(run.shown()))
    table = pick(table, method="glrt").set_index(["condition", "sir_db"])
    require(len(table), f"plot={run.manifest.plot} needs the method glrt. Try plot=conditions.")
    ranks, snrs = (table[key].agg(["min", "max"]).tolist() for key in ("rank", "snr_db"))
    best, low_rank, low_snr = (
        pick(table, rank=ranks[i], snr_db=snrs[j])["median"] for i, j in ((1, 1), (0, 1), (1, 0))
    )
    gains = best.to_frame().assign(rank=low_rank / best, snr_db=low_snr / best).reset_index()
    return gains, "rank {:g} to {:g}".format(*ranks), "SNR {:g} to {:g} dB".format(*snrs)


def echo_trends(run: RunView) -> tuple[pd.DataFrame, str, str]:
    """As `trends`, with each condition's `echo_delay_ns` and `echo_db`."""
    gains, *steps = trends(run)
    stated = run.manifest.identity
    for key in ("echo_delay_ns", "echo_db"):
        own = stated.get(f"dataset.{key}")
        gains[key] = [stated.get(f"{name}.dataset.{key}", own) for name in gains.condition]
        require(gains[key].notna().all(), "plot=echo-map needs dataset=two_ray.")
    return gains, steps[0], steps[1]


def trend_sentences(run: RunView) -> Iterator[str]:
    """One for each condition."""
    gains, ranks, snrs = trends(run)
    for name, rows in by_condition(gains):
        yield (
            f'In "{literal(name)}", the GLRT\'s median error is {span(rows["median"])} {run.unit}, '
            f"depending on the SIR. Going from {ranks} divides it by {span(rows['rank'])}, and "
            f"from {snrs} by {span(rows.snr_db)}."
        )


def echo_sentences(run: RunView) -> Iterator[str]:
    """At each level, the echo's delays at which rank and SNR clearly help at every SIR."""
    gains, ranks, snrs = echo_trends(run)
    for key, step in (("rank", ranks), ("snr_db", snrs)):
        least = gains.groupby(["echo_db", "echo_delay_ns"], sort=False)[key].min().reset_index()
        found = [
            f"{listed([f'{ns:g}' for ns in rows.echo_delay_ns])} ns late at {decibels(level)}"
            for level, rows in least[least[key] >= _CLEAR_GAIN].groupby("echo_db", sort=False)
        ]
        yield (
            f"Going from {step} divides the GLRT's median error by {_CLEAR_GAIN} or more at every "
            + (f"SIR if the echo is {'; or '.join(found)}." if found else "SIR for no echo.")
        )
