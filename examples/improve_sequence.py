"""Improve a sequence by gradient descent through the GLRT: `python examples/improve_sequence.py`.

Only the symbols' phases change, so the length and the pulse stay those of the paper's Zadoff-Chu
sequence, and every waveform is sent with the same energy. It is trained on the links of one hall
and scored by `toa_cli.refine` on those of two others, with 8 antennas and no interferer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import toa_cli

SIGNAL, ARRAY, SNR_DB = toa_cli.Signal(), toa_cli.AntennaArray(4, 2), -10
PULSES = np.array([SIGNAL.shape(impulse) for impulse in np.eye(SIGNAL.length)])
FFT_SIZE = 512  # samples; paths over half as late are left out, so that none wraps round
STEPS, BATCH, STEP_RADIANS = 100, 16, 0.2


class Trials(NamedTuple):
    """Channels and noise, drawn apart from the sequence that will be sent through them."""

    responses: np.ndarray  # (trials, antennas, FFT_SIZE), at unit mean power
    noise: np.ndarray  # (trials, antennas, N)
    truth: np.ndarray  # (trials,): the first path's delay in samples


def draw(hall: toa_cli.ChannelSet, count: int, rng: np.random.Generator) -> Trials:
    """Random links of a hall, each with its first path within half a sample of sample 1."""
    assert hall.azimuth_rad is not None and hall.elevation_rad is not None
    truth, responses = rng.uniform(0.5, 1.5, count), []
    for link, first in zip(rng.integers(len(hall.gain), size=count), truth, strict=True):
        gains, delays = hall.gain[link], hall.delay_s[link] * SIGNAL.sample_rate_hz
        delays = first + delays - delays[gains != 0].min()
        signatures = ARRAY.response(hall.azimuth_rad[link], hall.elevation_rad[link])
        ramps = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(FFT_SIZE)))
        response = signatures * gains * (delays < FFT_SIZE / 2) @ ramps
        responses.append(response / np.sqrt(np.mean(abs(response) ** 2)))
    noise = rng.standard_normal((count, ARRAY.antennas, SIGNAL.window, 2)) @ [1, 1j] / np.sqrt(2)
    return Trials(np.array(responses), 10 ** (-SNR_DB / 20) * noise, truth)


def transmit(phases: jax.Array, trials: Trials) -> tuple[jax.Array, jax.Array]:
    """The template, at unit power, and the windows in which it is received."""
    template = jnp.exp(1j * phases) @ PULSES
    template *= np.sqrt(SIGNAL.duration) / jnp.linalg.norm(template)
    received = jnp.fft.ifft(trials.responses * jnp.fft.fft(template, FFT_SIZE))
    return template, received[..., : SIGNAL.window] + trials.noise


def error(phases: jax.Array, trial: Trials) -> jax.Array:
    """The absolute timing error of one trial, in samples."""
    template, window = transmit(phases, trial)
    return abs(toa_cli.jax.delay(window, template) - trial.truth)


def train(phases: jax.Array) -> jax.Array:
    """Each trial's gradient is scaled to the same size, as a flat peak would drown the others."""
    hall, rng = toa_cli.load_channels("warehouse"), np.random.default_rng(0)
    gradients_of = jax.jit(jax.vmap(jax.grad(error), in_axes=(None, 0)))
    for _ in range(STEPS):
        gradients = gradients_of(phases, draw(hall, BATCH, rng))
        sizes = jnp.sqrt(jnp.mean(gradients**2, axis=1, keepdims=True)) + 1e-9
        phases -= STEP_RADIANS * jnp.mean(gradients / sizes, axis=0)
    return phases


def report(name: str, phases: jax.Array, trials: Trials) -> np.ndarray:
    """Print the sequence's figures, and return its error in each trial."""
    template, windows = transmit(phases, trials)
    delays = np.array([found.delay for found in toa_cli.refine(windows, template)])
    errors = abs(delays - trials.truth)
    correlation = abs(np.correlate(template, template, "full"))[len(template) - 1 :]
    sidelobe_db = 20 * np.log10(correlation[SIGNAL.oversampling :].max() / correlation[0])
    print(
        f"{name:<11} error in samples: median {np.median(errors):.4f}, mean {errors.mean():.4f}, "
        f"90th percentile {np.quantile(errors, 0.9):.3f}; highest sidelobe {sidelobe_db:.0f} dB"
    )
    return errors


if __name__ == "__main__":
    zadoff_chu = jnp.angle(SIGNAL.symbols())
    trained = train(zadoff_chu)
    for name in ("factory", "foundry"):
        print(f"In the {name}:")
        unseen = draw(toa_cli.load_channels(name), 1600, np.random.default_rng(1))
        gains = report("Zadoff-Chu", zadoff_chu, unseen) - report("Trained", trained, unseen)
        margin = 1.96 * gains.std() / np.sqrt(len(gains))
        print(f"The mean error falls by {gains.mean():.4f} +- {margin:.4f} (95 % interval).")
