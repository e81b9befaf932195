"""`toa locate` beside a loop over SciPy's least squares. Each part returns a title and a table."""

import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light
from scipy.optimize import least_squares

from toa_cli.api.locate import locate
from toa_cli.benchmark.workload import peak_mb, time_in_turn
from toa_cli.support.errors import RunError

_HALL_M = np.array([[0.0, 0, 0], [40, 25, 6]])
_ANCHORS_M = np.array(
    [
        [0, 20, 40, 40, 40, 20, 0, 0],
        [0, 0, 0, 12, 25, 25, 25, 12],
        [1, 5.5, 1, 5.5, 1, 5.5, 1, 5.5],
    ]
).T
_HEIGHT_M, _ERROR_M, _BLOCKED_SHARE, _MEAN_EXCESS_M = 1.2, 0.1, 0.25, 3.0
_HUBER_SCALE = 1.345  # standard errors; 95 % efficient on Gaussian noise
_EPOCHS, _SCIPY_EPOCHS, _ROUNDS = 10_000, 400, 3
_SCENE = (
    f"{len(_ANCHORS_M)} anchors, errors of {_ERROR_M} m, and {100 * _BLOCKED_SHARE:.0f} % of the "
    "links blocked"
)


@dataclass(frozen=True)
class TaggedHall:
    """Tags at random places in a hall."""

    tags_m: np.ndarray  # (epochs, 3)
    range_m: np.ndarray  # (epochs, anchors); for arrival times, with an offset in each epoch
    are_times: bool

    @classmethod
    def draw(cls, epochs: int, are_times: bool) -> "TaggedHall":
        rng = np.random.default_rng(0)
        tags = np.c_[
            rng.uniform(_HALL_M[0, :2], _HALL_M[1, :2], (epochs, 2)), np.full(epochs, _HEIGHT_M)
        ]
        ranges = rng.normal(np.linalg.norm(tags[:, None] - _ANCHORS_M, axis=2), _ERROR_M)
        blocked = rng.random(ranges.shape) < _BLOCKED_SHARE
        ranges += blocked * rng.exponential(_MEAN_EXCESS_M, ranges.shape)
        return cls(tags, ranges + are_times * rng.uniform(0, 100, (epochs, 1)), are_times)

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The measurements and the anchors."""
        epoch, anchor = np.indices(self.range_m.shape).reshape(2, -1)
        column, unit = ("arrival_s", speed_of_light) if self.are_times else ("range_m", 1)
        rows = pd.DataFrame({"epoch": epoch, "anchor": anchor, column: self.range_m.ravel() / unit})
        anchors = pd.DataFrame(_ANCHORS_M, columns=["x_m", "y_m", "z_m"])
        return rows, anchors.rename_axis("anchor").reset_index()

    def errors(self, fixes_m: np.ndarray) -> str:
        """The median and the 90 % point, for the first epochs' (x, y)."""
        error = np.hypot(*(fixes_m - self.tags_m[: len(fixes_m), :2]).T)
        return "{:.2f}, {:.2f}".format(*np.quantile(error, [0.5, 0.9]))


def huber_fix(range_m: np.ndarray, are_times: bool) -> np.ndarray:
    """(x, y) by SciPy, which is told the errors' size, the bounds and the exact Jacobian."""

    def towards(state: np.ndarray) -> np.ndarray:
        return np.array([state[0], state[1], _HEIGHT_M]) - _ANCHORS_M

    def residuals(state: np.ndarray) -> np.ndarray:
        return np.linalg.norm(towards(state), axis=1) + state[2:].sum() - range_m

    def jacobian(state: np.ndarray) -> np.ndarray:
        vectors = towards(state)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        vectors[:, 2] = 1  # by the clock's offset
        return vectors[:, : len(state)]

    start, (low, high) = _HALL_M.mean(0)[:2], _HALL_M[:, :2]
    if are_times:
        start = np.r_[start, -np.median(residuals(start))]
        low, high = np.r_[low, -np.inf], np.r_[high, np.inf]
    scale = _HUBER_SCALE * _ERROR_M
    return least_squares(residuals, start, jacobian, (low, high), loss="huber", f_scale=scale).x[:2]


def positions() -> tuple[str, pd.DataFrame]:
    """From DataFrames to fixes, with the errors' size learned, against SciPy on bare arrays."""
    title = (
        f"Positions: {_SCENE}. toa solves {_EPOCHS:,} epochs, and least_squares with a Huber loss "
        f"the first {_SCIPY_EPOCHS}, on which both errors are given as median and 90 % point."
    )
    return title, pd.DataFrame(
        [_compare(TaggedHall.draw(_EPOCHS, times)) for times in (False, True)]
    )


def _compare(scene: TaggedHall) -> dict[str, str]:
    tables, found = scene.tables(), {}

    def with_toa() -> None:
        found["toa"] = locate(*tables, _HEIGHT_M, _HALL_M)[["x_m", "y_m"]].to_numpy()

    def with_scipy() -> None:
        first = scene.range_m[:_SCIPY_EPOCHS]
        found["scipy"] = np.array([huber_fix(ranges, scene.are_times) for ranges in first])

    seconds = time_in_turn(_ROUNDS, toa=with_toa, scipy=with_scipy)
    toa_ms, scipy_ms = 1e3 * seconds["toa"] / _EPOCHS, 1e3 * seconds["scipy"] / _SCIPY_EPOCHS
    return {
        "Measurements": "arrival times" if scene.are_times else "ranges",
        "toa, ms a fix": f"{np.median(toa_ms):.2f}",
        "SciPy, ms a fix": f"{np.median(scipy_ms):.2f}",
        "Ratio": f"{np.median(scipy_ms / toa_ms):.1f}x",
        "toa's error, m": scene.errors(found["toa"][:_SCIPY_EPOCHS]),
        "SciPy's error, m": scene.errors(found["scipy"]),
    }


def epochs(counts: tuple[int, ...] = (1000, 10_000, 100_000)) -> tuple[str, pd.DataFrame]:
    """The whole command, from CSV to CSV, on ever longer tables."""
    rows = []
    for count in counts:
        with TemporaryDirectory() as folder:
            seconds, megabytes = _run_command(TaggedHall.draw(count, are_times=True), Path(folder))
        rows.append(
            {
                "Epochs": f"{count:,}",
                "Seconds": f"{seconds:.1f}",
                "ms a fix": f"{1e3 * seconds / count:.2f}",
                "Peak MB": f"{megabytes:.0f}",
            }
        )
    return f"toa locate on arrival times, with its start-up: {_SCENE}.", pd.DataFrame(rows)


def _run_command(scene: TaggedHall, folder: Path) -> tuple[float, float]:
    """Seconds, and the peak memory in MB."""
    rows, anchors = scene.tables()
    rows.to_csv(folder / "rows.csv", index=False)
    anchors.to_csv(folder / "anchors.csv", index=False)
    command = [sys.executable, "-m", "toa_cli", "locate", str(folder / "rows.csv")]
    command += ["--anchors", str(folder / "anchors.csv"), "--csv", str(folder / "fixes.csv")]
    command += [f"--height-m={_HEIGHT_M}", f"--bounds-m={','.join(map(str, _HALL_M.ravel()))}"]
    began, megabytes = time.perf_counter(), np.nan
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            megabytes = np.fmax(megabytes, peak_mb(process.pid))
            time.sleep(0.02)
    if process.returncode:
        raise RunError(f"toa locate ended with the exit code {process.returncode}.")
    return time.perf_counter() - began, float(megabytes)
