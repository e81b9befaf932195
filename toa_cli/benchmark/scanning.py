"""The scan of a recording, beside SciPy's correlation. Each part returns a title and a table."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np
import pandas as pd
from scipy.signal import oaconvolve, resample_poly

from toa_cli.api.waveforms import waveform
from toa_cli.benchmark import scan_scenes
from toa_cli.benchmark.scan_scenes import Scene, quiet
from toa_cli.benchmark.workload import peak_mb, time_in_turn
from toa_cli.model.interference import complex_noise
from toa_cli.support.errors import RunError
from toa_cli.support.machine import pin, usable_cpus

_SHAPES = ((1, 128, 10**6), (1, 2048, 10**6), (4, 256, 10**6), (32, 143, 150_000))
_BLOCK_VALUES = (2**14, 2**16, 2**18)  # the correlator gets whichever is fastest
_ROUNDS = 7
_PACKETS = (200, 2000)
_LENGTHS = (5000, 10**7, 10**8)


def correlate(samples: np.ndarray, template: np.ndarray, values: int) -> float:
    """The highest power of a plain correlation, summed over the antennas, a block at a time."""
    kernel, best = template[None, ::-1].conj(), 0.0
    step = max(values // len(samples), 4 * len(template))
    for start in range(0, samples.shape[1] - len(template), step):
        z = oaconvolve(samples[:, start : start + step + len(template) - 1], kernel, "valid", 1)
        best = max(best, float((z.real**2 + z.imag**2).sum(0).max()))
    return best


def scan() -> tuple[str, pd.DataFrame]:
    """`estimate` with its defaults, on noise with one burst."""
    rows = []
    for antennas, size, length in _SHAPES:
        template = complex_noise(np.random.default_rng(1), size).astype(np.complex64)
        ours, theirs = _against_correlation(quiet(template, antennas, length), _ROUNDS)
        rows.append(
            {
                "Antennas by template": f"{antennas} by {size:,}",
                "Samples": f"{length:,}",
                "toa, MS/s": f"{length / np.median(ours) / 1e6:.3g}",
                "oaconvolve, MS/s": f"{length / np.median(theirs) / 1e6:.3g}",
                "Cost": f"{np.median(ours / theirs):.2f}x",
            }
        )
    return "Scanning on one core, against SciPy's correlation in complex64.", pd.DataFrame(rows)


def busy() -> tuple[str, pd.DataFrame]:
    """Noise alone, Wi-Fi packets back to back, and ten times as many packets, which should take
    ten times as long.
    """
    few, many = (scan_scenes.busy_wifi(packets) for packets in _PACKETS)
    noise = complex_noise(np.random.default_rng(1), *few.samples.shape).astype(np.complex64)
    empty = replace(few, samples=noise, delays=np.empty(0))
    rows, seconds = [], []
    for scene, rounds in ((empty, _ROUNDS), (few, 5), (many, 2)):
        ours, theirs = _against_correlation(scene, rounds)
        length = scene.samples.shape[1]
        seconds.append(np.median(ours))
        rows.append(
            {
                "Packets": f"{len(scene.delays):,}",
                "Samples": f"{length:,}",
                "Seconds": f"{seconds[-1]:.3f}",
                "toa, MS/s": f"{length / seconds[-1] / 1e6:.3g}",
                "oaconvolve, MS/s": f"{length / np.median(theirs) / 1e6:.3g}",
                "Cost": f"{np.median(ours / theirs):.1f}x",
            }
        )
    growth = many.samples.size / few.samples.size, seconds[2] / seconds[1]
    cells = ["{1:,} against {0:,}".format(*_PACKETS), *(f"{ratio:.1f}x" for ratio in growth)]
    rows.append(dict(zip_longest(rows[0], cells, fillvalue="")))
    title = "Wi-Fi with a 100 kHz search on one core, against SciPy's correlation."
    return title, pd.DataFrame(rows)


def large() -> tuple[str, pd.DataFrame]:
    """A wide carrier search, a long template and many antennas.

    The first call includes what a later one with the same template finds prepared.
    """
    quiet(complex_noise(np.random.default_rng(1), 64), 1, 2000).scan()  # imports and compiles
    scenes = {
        "A search of 15 MHz either side, at 50 MS/s": scan_scenes.wide_search(),
        "256 antennas by 4,000 samples": scan_scenes.many_antennas(),
        "A template of 4,096 in 8,192 samples": scan_scenes.long_template(4096),
        "A template of 60,000 in 120,000 samples": scan_scenes.long_template(60_000),
    }
    rows, calls = [], []
    for name, scene in scenes.items():
        first, again = _once(scene), min(_once(scene), _once(scene))
        plain = min(map(np.median, time_in_turn(3, **_correlators(scene)).values()))
        calls.append(np.array([first, again]))
        rows.append(
            {
                "Case": name,
                "First call": f"{first:.3f} s",
                "Again": f"{again:.3f} s",
                "Again, in correlations": f"{again / plain:,.0f}x",
            }
        )
    growth = [f"{ratio:.1f}x" for ratio in calls[-1] / calls[-2]]
    rows.append(dict(zip_longest(rows[0], ["60,000 against 4,096", *growth], fillvalue="")))
    return "Large searches on one core.", pd.DataFrame(rows)


def scaling() -> tuple[str, pd.DataFrame]:
    """Oversampling, a carrier search, a second core, and bursts all through the recording."""
    cpus, rows = usable_cpus(), []
    template = complex_noise(np.random.default_rng(1), 256).astype(np.complex64)
    pss = np.asarray(waveform("lte-pss", 30.72e6, sequence=0), np.complex64)
    wide, one = replace(quiet(pss, 1, 4 * 10**6), tolerance=16), quiet(template, 1, 10**6)
    four = quiet(template, 4, 8 * 10**6)
    short, long = (quiet(template, 1, 300 * count, count) for count in (100, 400))

    def on(cores: int) -> None:
        pin(cpus[:cores])
        four.scan()

    cases: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
        "32 samples a cell, against resample_poly by 16": (
            wide.scan,
            partial(resample_poly, wide.samples, 1, 16, axis=1),
        ),
        "A search of 21 carrier offsets, against none": (
            replace(one, options={"carrier_search": 5 / len(template)}).scan,
            one.scan,
        ),
        "400 bursts back to back, against 100": (
            long.scan,
            short.scan,
        ),
        "4 antennas on one core, against two": (partial(on, 1), partial(on, 2)),
    }
    pin(cpus[:1])
    for name, (first, second) in cases.items():
        seconds = time_in_turn(5, first=first, second=second)
        rows.append(
            {
                "Case": name,
                "Seconds": f"{np.median(seconds['first']):.3f}",
                "Against": f"{np.median(seconds['second']):.3f}",
                "Ratio": f"{np.median(seconds['first'] / seconds['second']):.2f}x",
            }
        )
    pin(cpus)
    return "How a scan's time grows; on one core unless stated.", pd.DataFrame(rows)


def streaming() -> tuple[str, pd.DataFrame]:
    """The whole command on a short raw file and on two long ones, by name and as a stream."""
    rows, template = [], np.asarray(waveform("wifi-ltf"), np.complex64)
    with TemporaryDirectory(prefix="toa-") as folder:
        path = Path(folder, "long.cs8")
        np.save(Path(folder, "ltf.npy"), template)
        for length in _LENGTHS:
            piece = np.rint(16 * quiet(template, 1, min(length, 10**6)).samples.view(np.float32))
            with path.open("wb") as file:
                for _ in range(2 * length // piece.size):
                    file.write(np.clip(piece, -127, 127).astype(np.int8).tobytes())
            for source, name in (("file", str(path)), ("standard input", "-")):
                words = "estimate", name, "--template", f"{folder}/ltf.npy", "--sample-type", "cs8"
                with path.open("rb") as samples:
                    seconds, peak = _watched(words, samples)
                row = {"From": source, "Samples": f"{length:,}", "Seconds": f"{seconds:.2f}"}
                rows.append(row | {"Peak MB": f"{peak:.0f}"})
    return "toa estimate with its start-up, on every core.", pd.DataFrame(rows)


def _correlators(scene: Scene) -> dict[str, Callable[[], object]]:
    return {str(v): partial(correlate, scene.samples, scene.template, v) for v in _BLOCK_VALUES}


def _against_correlation(scene: Scene, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Seconds in each round: of the scan, and of the correlator at its best block size."""
    seconds = time_in_turn(rounds, toa=scene.scan, **_correlators(scene))
    return seconds.pop("toa"), min(seconds.values(), key=np.median)


def _once(scene: Scene) -> float:
    start = time.perf_counter()
    scene.scan()
    return time.perf_counter() - start


def _watched(words: tuple[str, ...], standard_input: BinaryIO) -> tuple[float, float]:
    """The seconds that a command takes, and its peak resident memory in MB."""
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "toa_cli", *words],
        stdin=standard_input,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    peak = np.nan
    while child.poll() is None:
        peak = float(np.fmax(peak, peak_mb(child.pid)))
        time.sleep(0.02)
    if child.returncode:
        raise RunError(f"toa {' '.join(words)} failed.")
    return time.perf_counter() - start, peak
