"""Compare `posterior` with the best plain method on real radios: docs/posterior.md's table.

python scripts/measure_first_path.py [HALL...] [--trials N] [--model FILE]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft, optimize, signal

from toa_cli.benchmark.workload import PARTITIONS, SIRS_DB, SNR_DB, hall_trials
from toa_cli.estimators.base import FineMethod, Setup
from toa_cli.estimators.posterior import Posterior
from toa_cli.estimators.registry import fine_method
from toa_cli.model.impairments import Impairments
from toa_cli.simulation.scenario import Scenario

COUPLING = {"coupling_db": -18, "phase_error_deg": 5, "gain_error_db": 0.5}
ROOM = {"wall_behind_m": 0.3, "droop_db": 0.8, "diffuse_share": 0.16, **COUPLING}
RADIO = {"droop_db": 1, "ripple_db": 0.5, "group_delay_ns": 1, "skew_ps": 750}
CONDITIONS: dict[str, dict] = {
    "ideal": {},
    "wall": {"wall_behind_m": 0.3},
    "droop": {"droop_db": (0.3, 1.5)},
    "elliptic": {},
    "coupling": COUPLING,
    "scattering": {"diffuse_share": 1 / 3},
    "wall, droop, coupling, scattering": ROOM,
    "elliptic, skew": {"skew_ps": 750},
    "TR 38.901": {},
    "calibrated filter and skew": {**RADIO, "calibration_snr_db": 45},
    "calibrated room": {**ROOM, "calibration_snr_db": 45, "calibration_directions": 5},
}
# Errors this small count as equal, in samples.
NEGLIGIBLE = {0.5: 0.005, 0.9: 0.03}


def through_elliptic(captures: np.ndarray, template: np.ndarray) -> np.ndarray:
    """A digital filter, where the prior's are analogue. A lone path's peak does not move."""
    frequencies = fft.fftfreq(4 * captures.shape[-1])
    response = signal.freqz(*signal.ellip(5, 0.5, 50, 0.66), 2 * np.pi * frequencies)[1]
    weighted = response * np.abs(fft.fft(template, len(frequencies))) ** 2

    def ramp(delay: float) -> np.ndarray:
        return np.exp(2j * np.pi * frequencies * delay)

    near = np.abs(fft.ifft(weighted)).argmax()
    peak = optimize.minimize_scalar(lambda t: -abs(weighted @ ramp(t)), bounds=(near - 1, near + 1))
    filtered = fft.ifft(fft.fft(captures, len(frequencies)) * response * ramp(peak.x))
    return filtered[..., : captures.shape[-1]]


def cases(halls: list[str], trials: int) -> Iterator[tuple[str, Setup, np.ndarray, np.ndarray]]:
    """Each condition's name, setup, (SIRs, trials, antennas, N) windows and true delays."""
    for name, keys in CONDITIONS.items():
        scenario = Scenario(impairments=Impairments(**keys))
        template = scenario.signal.template()
        sources = [hall_trials(hall, scenario) for hall in (["inf"] if "38" in name else halls)]
        windows, truth = [], []
        for index in range(trials):
            trial = sources[index % len(sources)].draw(index)
            captures = trial.captures(SNR_DB, SIRS_DB)
            captures = through_elliptic(captures, template) if "elliptic" in name else captures
            windows.append(captures[:, :, trial.window])
            truth.append(trial.toa - trial.window_start)
        setup = Setup(template, scenario.array, calibrated="calibrated" in name)
        yield name, setup, np.stack(windows, 1), np.array(truth)


def rivals(setup: Setup, windows: np.ndarray, truth: np.ndarray) -> dict[float, np.ndarray]:
    """For each quantile and SIR, the least error of the plain methods; or that of `paths`."""
    names = ["paths"] if setup.calibrated else ["glrt", "fdnc", "whitened"]
    errors = [run(fine_method(name, 32, None), setup, windows, truth)[0] for name in names]
    return {share: np.quantile(errors, share, axis=2).min(0) for share in NEGLIGIBLE}


def run(method: FineMethod, setup: Setup, windows: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The absolute errors, standard errors and statuses, each (SIRs, trials)."""
    found = list(map(method.bind(setup, PARTITIONS), windows))
    return np.stack([[abs(f.delay.T - truth), f.std_error.T, f.status.T] for f in found], 2)[:, 0]


def rows(name: str, ours: np.ndarray, theirs: dict[float, np.ndarray]) -> Iterator[dict]:
    for at, (errors, std_errors, statuses) in enumerate(ours.swapaxes(0, 1)):
        row = {"condition": name, "sir_db": SIRS_DB[at]}
        for label, (share, least) in zip(("median", "p90"), NEGLIGIBLE.items(), strict=True):
            error, rival = np.quantile(errors, share), theirs[share][at]
            ratio = error / rival if error > least else min(error / rival, 1)
            row |= {label: error, f"rival_{label}": rival, f"{label}_ratio": ratio}
        yield row | {"covered": np.mean(errors < 2 * std_errors), "ok": np.mean(statuses == 0)}


def show(table: pd.DataFrame) -> None:
    print(table.round(3).to_string(index=False))
    ratios = table[~table.condition.str.contains("calibrated")].filter(like="ratio")
    print("Geometric means:", np.exp(np.log(ratios).mean()).round(2).to_dict())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("halls", nargs="*", default=["factory", "foundry"])
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--model", type=Path)
    options = parser.parse_args()
    table: list[dict] = []
    for name, setup, windows, truth in cases(options.halls, options.trials):
        ours = run(Posterior(options.model), setup, windows, truth)
        table += rows(name, ours, rivals(setup, windows, truth))
    show(pd.DataFrame(table))


if __name__ == "__main__":
    main()
