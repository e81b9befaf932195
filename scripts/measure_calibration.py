"""How close a calibrated receiver comes to ideal hardware, through filters of ordinary design.

    python scripts/measure_calibration.py [--method joint] [--trials 200] [--wall-behind-m 0.3]

Each trial of the factory goes through a low-pass filter, and antennas that differ by 1.5 dB, any
phase and 0.15 samples of skew. The noise is added after that, at an SNR of 30 dB. The calibration
comes from one cabled burst at 45 dB, and is made again, for new antennas, every 20 trials. Those
form one recording for `toa_cli.estimate`. A burst's error is the distance to the nearest arrival,
of any status, and no offset is removed from it.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft, signal

import toa_cli
from toa_cli.channels.formats.native import read_native
from toa_cli.channels.selection import select_links
from toa_cli.channels.sources import PACKAGED
from toa_cli.model.impairments import Impairments
from toa_cli.model.propagation import complex_noise
from toa_cli.signals.delay import linear_delay
from toa_cli.simulation.scenario import CaptureSettings, Scenario
from toa_cli.simulation.trials import Trial, TrialSource

# The waveform is 3 dB down at half the Nyquist frequency, and ends at 0.65 of it.
FILTERS = {
    "Chebyshev, order 4, 1 dB": signal.cheby1(4, 1, 0.6),
    "Butterworth, order 6": signal.butter(6, 0.55),
    "elliptic, order 5, 0.5 dB": signal.ellip(5, 0.5, 50, 0.6),
    "FIR, 31 taps": (signal.firwin(31, 0.6), [1]),
}
SNR_DB, REFERENCE_SNR_DB, SIRS_DB = 30, 45, (np.inf, -20)
TRIALS_A_RECEIVER = 20


@dataclass(frozen=True)
class Receiver:
    design: tuple  # the filter's numerator and denominator
    gains: np.ndarray
    skews: np.ndarray

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        frequencies = fft.fftfreq(fft.next_fast_len(samples.shape[1] + 512))
        response = signal.freqz(*self.design, worN=frequencies, fs=1)[1] * self.gains[:, None]
        response = response * np.exp(-2j * np.pi * np.outer(self.skews, frequencies))
        return fft.ifft(fft.fft(samples, len(frequencies)) * response)[:, : samples.shape[1]]


def calibrated_receiver(
    design: tuple, scenario: Scenario, rng: np.random.Generator
) -> tuple[Receiver, "toa_cli.Calibration"]:
    antennas, waveform, arrival = scenario.array.antennas, scenario.signal.waveform(), 100.3
    gains = 10 ** (rng.normal(0, 1.5, antennas) / 20) * np.exp(2j * np.pi * rng.random(antennas))
    receiver = Receiver(design, gains, rng.normal(0, 0.15, antennas))
    sent = linear_delay(np.pad(waveform, (0, 300)), np.full(antennas, arrival))
    sent *= np.sqrt(scenario.burst_energy) / np.linalg.norm(sent) * 10 ** (REFERENCE_SNR_DB / 20)
    reference = receiver(sent) + complex_noise(rng, *sent.shape)
    return receiver, toa_cli.calibrate(reference, waveform, delay=arrival)


def errors(method: str, trials: list[Trial], design: tuple | None, seed: int) -> np.ndarray:
    """(trials, SIRs), in samples. Without a filter's design, the hardware is ideal."""
    scenario, rng, found = trials[0].scenario, np.random.default_rng(seed), []
    for start in range(0, len(trials), TRIALS_A_RECEIVER):
        group, calibration = trials[start : start + TRIALS_A_RECEIVER], None
        if design:
            receiver, calibration = calibrated_receiver(design, scenario, rng)
        truth = np.array([trial.toa + n * scenario.samples for n, trial in enumerate(group)])
        noise, columns = np.hstack([trial.noise for trial in group]), []
        for sir_db in SIRS_DB:
            clean = np.hstack([t.signal + 10 ** (-sir_db / 20) * t.interference for t in group])
            samples = 10 ** (SNR_DB / 20) * (receiver(clean) if design else clean) + noise
            arrivals = toa_cli.estimate(
                samples,
                scenario.signal.waveform(),
                method=method,
                array=scenario.array if method == "joint" else None,
                calibration=calibration,
            ).arrivals
            delays = np.array([np.inf, *(arrival.delay for arrival in arrivals)])
            columns.append(np.abs(delays[:, None] - truth).min(axis=0))
        found.append(np.column_stack(columns))
    return np.vstack(found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--method", default="paths")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--hall", default="factory")
    parser.add_argument("--wall-behind-m", type=float)
    options = parser.parse_args()
    channels = read_native(PACKAGED / f"{options.hall}.h5")
    room = Impairments(wall_behind_m=options.wall_behind_m)
    source = TrialSource(
        Scenario(capture=CaptureSettings(lead_in=100, tail=120), impairments=room),
        channels,
        select_links(channels, interferers=1).links,
        1,
        options.seed,
    )
    drawn = [source.draw(index) for index in range(options.trials)]
    medians = pd.DataFrame(
        {
            name: np.median(errors(options.method, drawn, design, options.seed), axis=0)
            for name, design in ({"ideal hardware": None} | FILTERS).items()
        },
        [f"SIR {sir_db} dB" for sir_db in SIRS_DB],
    ).T
    ratios = (medians / medians.iloc[0]).round(2)
    print(pd.concat({"median, samples": medians.round(4), "over ideal": ratios}, axis=1))
