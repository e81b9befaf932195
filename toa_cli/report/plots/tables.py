"""Pictures for the paper's two tables."""

import itertools

from matplotlib.figure import Figure

from toa_cli.report import published
from toa_cli.report.plots.series import decibels, finish, log_axis, second_unit, series_label
from toa_cli.report.plots.style import BLUE, add_grid, method_style, new_figure, plain
from toa_cli.report.run_view import Run


def plot_success(run: Run) -> Figure:
    """The success rate against the paths' separation, for each SNR."""
    figure, table = new_figure(7.6, 4.8), run.tables["success"]
    axes = figure.subplots()
    looks = itertools.cycle((("x", ":"), ("d", "--"), ("o", "-"), ("+", "-.")))
    for (snr, rows), (marker, dashes) in zip(table.groupby("snr_db"), looks, strict=False):
        main = rows[rows.stage == "main"]
        gaps = rows.separation_symbols
        inside = gaps.between(main.separation_symbols.min(), main.separation_symbols.max())
        curve = rows[~inside | (rows.stage == "main")].sort_values("separation_symbols")
        x = curve.separation_symbols
        marked = (curve.stage == "main").tolist()
        axes.plot(
            x,
            curve.success_rate,
            color=BLUE,
            linestyle=dashes,
            marker=marker,
            markevery=marked,
            markersize=5,
            label=f"SNR {decibels(snr)}",
        )
        axes.fill_between(x, curve.ci_low, curve.ci_high, color=BLUE, alpha=0.15, lw=0)
    if run.manifest.published:
        points = [
            (gap, rate)
            for snr in table.snr_db.unique()
            for rate, gap in published.SEPARATIONS.get(snr, {}).items()
        ]
        if points:
            axes.plot(
                *zip(*points, strict=True),
                "ks",
                fillstyle="none",
                label="published, read as symbol periods",
            )
    rising = table[table.success_rate > 0].separation_symbols
    axes.set(
        xlabel="Separation of the two paths (symbol periods)",
        ylabel="Share of trials with two peaks",
    )
    axes.set_xlim((rising.min() if len(rising) else gaps.min()) / 1.5, gaps.max())
    log_axis(axes, "x")
    symbol = float((table.separation_samples / table.separation_symbols).iloc[0])
    second_unit(axes, "top", symbol, "Samples")
    add_grid(axes)
    return finish(figure, run.title, f"{run.caption} at each marker", axes, columns=4)


def plot_runtimes(run: Run) -> Figure:
    """Each method's mean latency, with a line from its least to its greatest."""
    table = run.main.reset_index(drop=True)
    figure = new_figure(8, min(1.6 + 0.3 * len(table), 60))
    axes = figure.subplots()
    for place, row in table.iterrows():
        style = method_style(row.method, table.method)
        style["markersize"] = 7
        axes.hlines(place, row.min_ms, row.max_ms, color=style["color"])
        axes.plot(row.mean_ms, place, **style)
    labels = [series_label(row, ("rank", "snr_db", "condition")) for _, row in table.iterrows()]
    axes.set_yticks(table.index, map(plain, labels))
    axes.set(
        xlabel="Runtime (ms): mean, and line from least to greatest", ylim=(len(table) - 0.5, -0.5)
    )
    log_axis(axes, "x")
    add_grid(axes)
    return finish(figure, run.title, str(run.manifest.about.get("cpu", "")))
