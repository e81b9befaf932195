"""Draw the manual's pictures into docs/img. The overview reads results/robustness."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import toa_cli
from toa_cli.benchmark.workload import factory_trials
from toa_cli.model.interference import complex_noise
from toa_cli.receiver.responses.finder import PathFinder
from toa_cli.receiver.responses.grid import Grid
from toa_cli.receiver.responses.profile import POINTS_PER_CELL
from toa_cli.receiver.stream import Receiver
from toa_cli.report.plots.style import (
    BLACK,
    BLUE,
    GREY,
    VERMILION,
    method_style,
    new_figure,
    render,
)
from toa_cli.signals.delay import linear_delay
from toa_cli.simulation.scenario import Scenario
from toa_cli.support.tables import read_table

ROOT = Path(__file__).parents[1]
# The rows of the data-flow picture: what is passed on, and between those each step and its folder.
EXPERIMENT = (
    ["YAML", "Settings", "Trial", "Estimate", "tables", "pictures,\nreport"],
    [
        ("compose", "config/"),
        ("draw", "simulation/"),
        ("estimate", "estimators/"),
        ("tabulate", "experiments/"),
        ("show", "report/"),
    ],
)
RECORDING = (
    ["samples", "Block", "matches", "distribution", "Arrival", "drift,\nposition"],
    [
        ("condition", "receiver/"),
        ("detect, fit", "receiver/"),
        ("posterior", "estimators/"),
        ("decide", "receiver/"),
        ("solve", "clocks/,\npositioning/"),
    ],
)
CONDITIONS = {  # how each starts in the table, and its label
    "ideal": "ideal factory",
    "wall 30": "wall behind",
    "droop 0.8": "filter droop",
    "coupling": "coupling",
    "a third diffuse": "scattering",
    "wall, droop": "all four",
    "foundry": "foundry",
    "TR 38.901": "TR 38.901 InF",
}


def flows() -> Figure:
    figure = new_figure(11, 3.3)
    axes = figure.subplots()
    box = {"boxstyle": "round,pad=0.5", "facecolor": "#E3F0F8", "edgecolor": BLUE}
    centred: dict[str, Any] = {"ha": "center", "va": "center"}

    def arrow(start: tuple[float, float], end: tuple[float, float], bend: str = "arc3") -> None:
        axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "connectionstyle": bend})

    rows = ((1.2, "An experiment", EXPERIMENT), (0, "A recording or a response", RECORDING))
    for height, title, (things, steps) in rows:
        axes.text(-0.3, height + 0.38, title, weight="bold")
        for place, thing in enumerate(things):
            axes.text(place, height, thing, bbox=box, **centred)
        for place, (action, folder) in enumerate(steps):
            arrow((place + 0.27, height), (place + 0.73, height))
            axes.text(place + 0.5, height + 0.11, action, **centred)
            axes.text(
                place + 0.5, height - 0.07, folder, ha="center", va="top", color="0.3", size=8
            )
    axes.text(0, -0.6, "response", bbox=box, **centred)
    arrow((0.27, -0.6), (3, -0.16), "angle,angleA=0,angleB=90,rad=10")
    axes.text(2.5, -0.49, "the same posterior", **centred)
    axes.set(xlim=(-0.35, 5.3), ylim=(-0.8, 1.75))
    axes.axis("off")
    return figure


def frame() -> Figure:
    figure = new_figure(10, 3)
    back, above, side = figure.subplots(1, 3, width_ratios=[1.7, 1, 1])
    for number, (_, y, z) in enumerate(toa_cli.AntennaArray().coordinates()):
        circle = {"boxstyle": "circle", "facecolor": "#E3F0F8", "edgecolor": BLUE}
        back.text(y, z, f"{number:2}", ha="center", va="center", size=8, bbox=circle)
    back.set(xlim=(-0.3, 3.8), ylim=(-0.3, 1.8), aspect=1, title="Facing the array's front")
    back.set(xlabel="y (wavelengths)", ylabel="z (wavelengths)")
    for axes, title, up, angle in (
        (above, "From above", "y", "azimuth"),
        (side, "From the side", "z", "elevation"),
    ):
        for end, label, colour in (
            ((1, 0), "x, boresight", BLACK),
            ((0, 1), up, BLACK),
            ((0.8, 0.6), "to the source", VERMILION),
        ):
            axes.annotate("", end, (0, 0), arrowprops={"arrowstyle": "->", "color": colour})
            axes.text(
                end[0], end[1] + (0.05 if end[1] else -0.13), label, ha="center", color=colour
            )
        turn = np.linspace(0, np.arctan2(0.6, 0.8))
        axes.plot(0.45 * np.cos(turn), 0.45 * np.sin(turn), color=VERMILION)
        axes.text(0.5, 0.13, angle, color=VERMILION)
        axes.plot([0, 0], [-0.25, 0.25], color=BLUE, linewidth=5)
        axes.set(xlim=(-0.15, 1.3), ylim=(-0.3, 1.2), aspect=1, title=title)
        axes.axis("off")
    return figure


def window() -> Figure:
    trial, template = factory_trials(Scenario()).draw(5), toa_cli.Signal().template()
    samples, truth = trial.windows(30, (np.inf,))[0], trial.toa - round(trial.toa) + 1
    figure = new_figure(10, 3.2)
    left, right = figure.subplots(1, 2)
    row = np.abs(samples[0]) / np.abs(samples[0]).max()
    left.plot(1.2 + row, color=GREY, label="One antenna's row")
    left.plot(np.abs(template) / np.abs(template).max(), color=BLUE, label="Template")
    left.set(title="The window", xlabel="Sample", ylabel="Magnitude", ylim=(0, 2.7), yticks=[])
    delays = np.linspace(-1, 5, 601)
    right.semilogy(delays, toa_cli.score(samples, template, delays), color=BLUE, label="GLRT")
    right.axvspan(0, 2, color="0.9", label="Searched")
    right.axvline(truth, color=BLACK, linestyle="--", label="True first path")
    right.set(title="The score curve", xlabel="Delay (samples)", ylabel="Score")
    left.legend(ncols=2, loc="upper right")
    right.legend(loc="upper right")
    return figure


def bursts(axes: Axes) -> None:
    rng, template = np.random.default_rng(0), np.asarray(toa_cli.waveform("wifi-ltf"))
    sent = np.pad(template / template.std(), (0, 3000 - len(template)))
    samples = complex_noise(rng, 4, 3) @ linear_delay(sent, np.array([500.3, 1400.6, 2300.1]))
    samples += 10 * complex_noise(rng, 4, 1) * complex_noise(rng, 3000)
    samples += 0.3 * complex_noise(rng, 4, 3000)
    found = list(Receiver([template], 4, 1e-6).scan([samples], trace_every=1))
    plain = sum(np.abs(np.correlate(row, template, "valid")) ** 2 for row in samples)
    axes.plot(plain / np.max(plain), color="0.75", linewidth=0.6, label="Plain correlation")
    axes.plot(
        *np.hstack([b.trace[:2] for b in found]), color=BLUE, linewidth=0.8, label="toa's score"
    )
    times = [burst.delay for block in found for burst in block.bursts]
    axes.plot(times, [1.06] * len(times), "v", color=BLACK, label="Arrival")
    axes.set(title="Wi-Fi bursts 20 dB under a jammer", xlabel="Sample", ylabel="Score")
    axes.set(xlim=(0, 2800), ylim=(0, 1.4), yticks=[0, 0.5, 1])


def response(axes: Axes) -> None:
    rng, hz = np.random.default_rng(1), np.linspace(6e9, 6.5e9, 201)
    delays = 1e-9 * np.r_[20, 26, 26 + np.cumsum(rng.exponential(3, 14))]
    gains = np.r_[0.2, 1, 0.5 * complex_noise(rng, 14) * np.exp(-np.arange(14) / 6)]
    sweep = gains @ np.exp(-2j * np.pi * np.outer(delays, hz)) + 0.1 * complex_noise(rng, 1, 201)
    grid = Grid.of_frequencies(hz)
    (pick,) = PathFinder(grid)([sweep])
    assert pick.profile is not None
    levels = 10 * np.log10(pick.profile.levels / pick.profile.levels.max())
    axes.plot(
        np.arange(len(levels)) * grid.cell_s / POINTS_PER_CELL * 1e9,
        levels,
        color=BLUE,
        label="Response",
    )
    axes.axvline(
        1e9 * (pick.arrival.delay_seconds or 0), color=BLACK, linewidth=1, label="First path"
    )
    axes.set(title="A first path 14 dB under its echo", xlabel="Delay (ns)", ylabel="Power (dB)")
    axes.set(xlim=(0, 80), ylim=(-45, 12), yticks=[-40, -20, 0])


def methods(axes: Axes) -> None:
    table = read_table(ROOT / "results" / "robustness" / "errors.csv").query("sir_db == -20")
    names = [next(n for n in table.condition if n.startswith(start)) for start in CONDITIONS]
    for method in ("fdnc", "glrt", "posterior", "joint"):
        medians = table[table.method == method].set_index("condition").median_cm[names]
        style = method_style(method) | {"linestyle": "", "markersize": 6}
        axes.semilogx(medians, range(len(names)), **style)
    axes.set_yticks(range(len(names)), list(CONDITIONS.values()))
    axes.set_xticks([1, 10, 100], ["1", "10", "100"])
    axes.set(title="Methods under an interferer", xlabel="Median error (cm)", ylim=(7.5, -2.4))
    axes.grid(color="0.9")


def overview() -> Figure:
    figure = new_figure(13, 3.8)
    for axes, draw in zip(figure.subplots(1, 3), (bursts, response, methods), strict=True):
        draw(axes)
        axes.legend(loc="upper right", ncols=2, fontsize=8, columnspacing=1)
    return figure


if __name__ == "__main__":
    for picture in (flows, frame, window, overview):
        (ROOT / "docs" / "img" / f"{picture.__name__}.png").write_bytes(render(picture(), "png"))
