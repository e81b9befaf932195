"""`estimate` beside a normalised matched filter, on seeded scenes of everyday signals.

    python -m toa_cli.benchmark.ordinary_scenes --seeds 0 600 --csv scenes.csv

A burst is missed if nothing is reported within four cells of its taps. A time is right if it is
within one cell of the first tap. The matched filter is told that there is one burst at most, and
all its times count as `ok`.
"""

import argparse
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from toa_cli.api.estimate import estimate
from toa_cli.api.results import Arrival
from toa_cli.benchmark.matched_filter import matched_filter
from toa_cli.simulation.ordinary_scenes import OrdinaryScene, draw_scene
from toa_cli.simulation.ordinary_scenes.tap_profiles import PROFILES

_NEAR_CELLS = 4
_MIXED_PER_SPECIAL = 6  # the mixed group has a scene for each seed, the others for every sixth


def _lone_antenna(seed: int) -> OrdinaryScene:
    """A short word on one path, or any word with echoes; both with a payload."""
    short = seed // _MIXED_PER_SPECIAL % 2 == 0
    profile = "one-path" if short else str(np.random.default_rng(seed).choice(PROFILES[2:]))
    return draw_scene(
        seed, antennas=1, snr_db=30, payload=True, short=short, profile=profile, disturbance="none"
    )


def _gmsk_array(seed: int) -> OrdinaryScene:
    """In the two profiles whose echoes reach beyond a symbol."""
    profile = ("EVA", "ETU")[seed // _MIXED_PER_SPECIAL % 2]
    return draw_scene(
        seed,
        family="gmsk",
        antennas=8,
        snr_db=30,
        payload=True,
        profile=profile,
        disturbance="none",
    )


GROUPS: dict[str, Callable[[int], OrdinaryScene]] = {
    "mixed": draw_scene,
    "lone": _lone_antenna,
    "gmsk": _gmsk_array,
}


def ordinary_scenes(seeds: range = range(100_000, 100_450)) -> tuple[str, pd.DataFrame]:
    """The part of `toa bench`: a title and a table. No rule was tuned on the default seeds."""
    title = f"Ordinary scenes of seeds {seeds[0]:,} to {seeds[-1]:,}, with one burst each."
    return title, summary(outcomes(seeds))


def outcomes(seeds: range, **options: str) -> pd.DataFrame:
    """A row for each scene and receiver, with errors in cells. `options` go to `estimate`."""
    rows = []
    for group in GROUPS:
        for seed in seeds:
            if group != "mixed" and seed % _MIXED_PER_SPECIAL:
                continue
            scene = GROUPS[group](seed)
            plain = matched_filter(scene.samples, scene.template, scene.cell)
            found = {
                "toa": estimate(scene.samples, scene.template, **options).arrivals,  # type: ignore[arg-type]
                "Matched filter": [] if plain is None else [Arrival(plain, "ok")],
            }
            for receiver, arrivals in found.items():
                labels = {"group": group, "seed": seed, "receiver": receiver}
                rows.append(labels | asdict(scene.conditions) | outcome(scene, arrivals))
    return pd.DataFrame(rows)


def outcome(scene: OrdinaryScene, arrivals: Sequence[Arrival]) -> dict[str, object]:
    """How one receiver did. The error and status are those of the arrival nearest the truth."""
    errors = np.array([(a.delay - scene.true_delay) / scene.cell for a in arrivals])
    spread = (scene.last_delay - scene.true_delay) / scene.cell
    found = bool(np.any((errors > -_NEAR_CELLS) & (errors < spread + _NEAR_CELLS)))
    nearest = arrivals[int(np.abs(errors).argmin())] if arrivals else Arrival(math.nan, "no_signal")
    return {
        "missed": not found,
        "wrong": any(
            a.status == "ok" and abs(e) > 1 for a, e in zip(arrivals, errors, strict=True)
        ),
        "arrivals": len(arrivals),
        "status": nearest.status,
        "reason": getattr(nearest, "reason", None),
        "error": (nearest.delay - scene.true_delay) / scene.cell,
        "std_error": math.nan if nearest.std_error is None else nearest.std_error / scene.cell,
    }


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """The shares of failures and the quality of the standard errors, a column a receiver."""
    columns = {name: _measures(own) for name, own in rows.groupby("receiver", sort=False)}
    return pd.DataFrame(columns).rename_axis("Measure").reset_index()


def _measures(rows: pd.DataFrame) -> dict[str, str]:
    mixed, lone, gmsk = (rows[rows.group == group] for group in GROUPS)
    right = mixed[mixed.error.abs() <= 1]
    stated = mixed[~mixed.missed & mixed.std_error.notna()]
    unfiltered = stated[(stated.receive_filter == "none") & (stated.status == "ok")]
    correlation = stated.std_error.rank().corr(stated.error.abs().rank()) if len(stated) > 2 else 0
    return {
        "Missed, at 10 dB and above": _share(mixed.missed[mixed.snr_db >= 10]),
        "Missed, below 10 dB": _share(mixed.missed[mixed.snr_db < 10]),
        "Missed: one antenna, 30 dB, a short word or echoes, a payload": _share(lone.missed),
        "An ok time over a cell off": _share(mixed.wrong),
        "The same for GMSK on 8 antennas at 30 dB, in EVA and ETU": _share(gmsk.wrong),
        "Right, but not ok": _share(right.status != "ok"),
        "Truth within two standard errors: ok, no unknown filter": _share(
            unfiltered.error.abs() <= 2 * unfiltered.std_error
        ),
        "Rank correlation of standard error and error": f"{correlation:.2f}" if correlation else "",
        "Median error, in cells": f"{mixed.error[~mixed.missed].abs().median():.3f}",
    }


def _share(flags: pd.Series) -> str:
    return f"{flags.mean():.1%} of {len(flags)}" if len(flags) else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 300), metavar=("FIRST", "STOP"))
    parser.add_argument("--method", help="by default that of toa estimate")
    parser.add_argument("--csv", help="write every scene's outcome to this file")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    options = {"method": arguments.method} if arguments.method else {}
    rows = outcomes(range(*arguments.seeds), **options)
    if arguments.csv:
        rows.to_csv(arguments.csv, index=False)
    print(summary(rows).to_string(index=False))


if __name__ == "__main__":
    main()
