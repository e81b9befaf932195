"""The scan of a recording, beside SciPy's correlation. Each part returns a title and a table."""

import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np
import pandas as pd
from scipy.signal import oaconvolve

from toa_cli.api.waveforms import waveform
from toa_cli.benchmark import scan_scenes
from toa_cli.benchmark.scan_scenes import SpeedScene, quiet
from toa_cli.benchmark.workload import peak_mb, time_in_turn
from toa_cli.model.interference import complex_noise
from toa_cli.support.errors import RunError

_SHAPES = ((128, 1, 10**6), (2048, 1, 10**6), (256, 4, 10**6), (143, 32, 150_000))
_BLOCK_VALUES = (2**14, 2**16, 2**18)  # the correlator gets whichever is fastest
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
    scenes = {
        f"A template of {size:,}": quiet(complex_noise(np.random.default_rng(1), size), *shape)
        for size, *shape in _SHAPES
    }
    return "Noise and one burst, on one core.", _costs(scenes, 7)


def busy() -> tuple[str, pd.DataFrame]:
    """Wi-Fi packets back to back. Ten times as many should cost the same for each sample."""
    scenes = {f"{count:,} packets": scan_scenes.busy_wifi(count) for count in (200, 2000)}
    return "Wi-Fi with a 100 kHz search, on one core.", _costs(scenes, 3)


def large() -> tuple[str, pd.DataFrame]:
    """A wide carrier search, many antennas and long templates."""
    scenes = {
        "A search of 15 MHz either side, at 50 MS/s": scan_scenes.wide_search(),
        "A template of 600": quiet(complex_noise(np.random.default_rng(1), 600), 256, 4000),
        **{f"A template of {n:,}": scan_scenes.long_template(n) for n in (4096, 60_000)},
    }
    return "Large searches, on one core.", _costs(scenes, 2)


def scaling() -> tuple[str, pd.DataFrame]:
    """What oversampling, a carrier search and crowding cost, and what more cores save."""
    template = complex_noise(np.random.default_rng(1), 256)
    pss = np.asarray(waveform("lte-pss", 30.72e6, sequence=0))
    scenes = {
        "32 samples a cell": replace(quiet(pss, 1, 4 * 10**6), tolerance=16),
        "A search of 5 cycles a burst": replace(
            quiet(template, 1, 10**6), options={"carrier_search": 5 / 256}
        ),
        "400 bursts back to back": quiet(template, 1, 120_000, 400),
        "A long recording": quiet(template, 4, 8 * 10**6),
    }
    return "Scanning on every core. The correlation uses one.", _costs(scenes, 3)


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


def _costs(scenes: dict[str, SpeedScene], rounds: int) -> pd.DataFrame:
    """Each scan's time, and its ratio to that of the correlator at its best block size."""
    rows = []
    for name, scene in scenes.items():
        plain = {
            str(v): partial(correlate, scene.samples, scene.template, v) for v in _BLOCK_VALUES
        }
        seconds = time_in_turn(rounds, toa=scene.scan, **plain)
        ours, theirs = seconds.pop("toa"), min(seconds.values(), key=np.median)
        rows.append(
            {
                "Case": name,
                "Samples": "{} by {:,}".format(*scene.samples.shape),
                "Seconds": f"{np.median(ours):.3f}",
                "MS/s": f"{scene.samples.shape[1] / np.median(ours) / 1e6:.3g}",
                "In SciPy correlations": f"{np.median(ours / theirs):.3g}",
            }
        )
    return pd.DataFrame(rows)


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
