"""The parts of the benchmark that run on one core. Each returns a title and a table."""

from functools import partial

import jax
import numpy as np
import pandas as pd

from toa_cli.api.fine import refine
from toa_cli.benchmark.workload import PARTITIONS, SNR_DB, factory_trials, time_in_turn, windows
from toa_cli.estimators.base import CoarseMethod, Setup, default_rank
from toa_cli.estimators.glrt import Glrt
from toa_cli.estimators.glrt_literal import GlrtLiteral
from toa_cli.estimators.posterior import Posterior
from toa_cli.experiments.statistics import area_under_roc
from toa_cli.kernels.numerics import float64
from toa_cli.model.array import AntennaArray
from toa_cli.signals.zadoff_chu import Signal
from toa_cli.simulation.scenario import Scenario

_RANKS, _FIG2_SIRS_DB = (1, 2, 4), (*range(-20, 21), np.inf)
_SIZES = (8, 63), (16, 63), (32, 63), (64, 63), (128, 63), (32, 139), (32, 571)  # M and K


def kernels() -> tuple[str, pd.DataFrame]:
    """The fast GLRT against its baselines."""
    scenario = Scenario()
    source, template = factory_trials(scenario), scenario.signal.template()
    setup, batch = Setup(template, scenario.array), windows(source, 32)
    areas = {}

    def fig2(method: CoarseMethod) -> None:
        """Two whole trials, drawing included. The AUC pools their SIRs."""
        score, lag = method.bind_coarse(setup), scenario.capture.lead_in
        scores = np.concatenate(
            [score(source.draw(i).captures(SNR_DB, _FIG2_SIRS_DB)) for i in (0, 1)]
        )
        areas[method] = (
            scores[..., : lag - 1].max(-1).ravel(),
            scores[..., lag - 1 : lag + 2].max(-1).ravel(),
        )

    with float64():
        grams, eigh = jax.device_put(batch @ batch.conj().mT), jax.jit(jax.numpy.linalg.eigh)

    def decompose() -> None:
        with float64():
            jax.block_until_ready(eigh(grams))

    took = time_in_turn(
        11,
        single=lambda: [refine(window, template).delay for window in batch],
        literal=lambda: [refine(window, template, "glrt-literal").delay for window in batch],
        batched=partial(Glrt().bind(setup, PARTITIONS), batch),
        posterior=partial(Posterior().bind(setup, PARTITIONS), batch),
        listed=partial(refine, batch, template),
        eigh=decompose,
        coarse=partial(fig2, Glrt(_RANKS)),
        coarse_literal=partial(fig2, GlrtLiteral(_RANKS)),
    )

    def row(what: str, ours: str, baseline: str, count: int, cost: bool = False) -> dict[str, str]:
        """The ratio is a speed-up, or with `cost` its inverse."""
        speed_up = np.median(took[baseline] / took[ours])
        return {
            "What": what,
            "Ours, ms": f"{1e3 * np.median(took[ours]) / count:.3f}",
            "Baseline, ms": f"{1e3 * np.median(took[baseline]) / count:.3f}",
            "Ratio": f"{1 / speed_up:.2f}x the cost" if cost else f"{speed_up:.1f}x faster",
        }

    count = len(batch)
    rows = [
        row("One refine call, glrt against glrt-literal", "single", "literal", count),
        row("A batched estimate against one 32x32 eigh", "batched", "eigh", count, cost=True),
        row("refine on a batch against a batched estimate", "listed", "batched", count, cost=True),
        row("A batched estimate, posterior against glrt", "posterior", "batched", count, cost=True),
        row("A Fig. 2 trial against one eigh a lag", "coarse", "coarse_literal", 2),
    ]
    fast, literal = (area_under_roc(*maxima)[0] for maxima in areas.values())
    gap = max(
        abs(refine(w, template).delay - refine(w, template, "glrt-literal").delay) for w in batch
    )
    title = f"The GLRT on one core. Delays differ by at most {gap:.1e} samples; "
    title += f"AUC {fast:.6f} and {literal:.6f}."
    return title, pd.DataFrame(rows)


def methods() -> tuple[str, pd.DataFrame]:
    """The latency of each fine method that needs no oracle."""
    scenario, rows = Scenario(), []
    template, batch = scenario.signal.template(), windows(factory_trials(scenario), 20)
    for name in ("fdnc", "whitened", "glrt", "music", "jade-mdl", "posterior", "paths", "joint"):
        calls = {str(i): partial(refine, window, template, name) for i, window in enumerate(batch)}
        ms = 1e3 * np.median(list(time_in_turn(3, **calls).values()), axis=1)
        rows.append(
            {
                "Method": name,
                "Mean, ms": f"{ms.mean():.2f}",
                "Slowest window, ms": f"{ms.max():.2f}",
            }
        )
    return f"One refine call on one core, over {len(batch)} windows.", pd.DataFrame(rows)


def sizes() -> tuple[str, pd.DataFrame]:
    """How the cost grows with M and N."""
    rows = []
    for antennas, length in _SIZES:
        scenario = Scenario(Signal(length), AntennaArray(antennas // 4, 4))
        batch = windows(factory_trials(scenario), 3)
        setup = Setup(scenario.signal.template(), scenario.array)
        fast, literal = (
            m(default_rank(antennas)).bind(setup, PARTITIONS) for m in (Glrt, GlrtLiteral)
        )
        took = time_in_turn(3, fast=partial(fast, batch), literal=partial(literal, batch))
        ms = {name: 1e3 * np.median(seconds) / len(batch) for name, seconds in took.items()}
        rows.append(
            {"M": antennas, "N": scenario.signal.window}
            | {"glrt, ms": f"{ms['fast']:.3f}", "glrt-literal, ms": f"{ms['literal']:.2f}"}
            | {"Ratio": f"{ms['literal'] / ms['fast']:.0f}x"}
        )
    return "A batched estimate on one core, by antennas M and window length N.", pd.DataFrame(rows)
