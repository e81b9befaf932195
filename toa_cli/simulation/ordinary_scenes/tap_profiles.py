"""Tapped delay lines: one path, a Rician channel, and those of 3GPP.

EPA, EVA and ETU are from TS 36.104, annex B.2. TDL-A to TDL-E are from TR 38.901, tables 7.7.2-1
to 7.7.2-5. Every tap fades independently at each antenna, except for a line of sight.
"""

from dataclasses import dataclass

import numpy as np

from toa_cli.model.propagation import complex_noise

# Each tap as "delay:power", with the power in dB. The delays of LTE are in nanoseconds.
_LTE = {
    "EPA": "0:0 30:-1 70:-2 90:-3 110:-8 190:-17.2 410:-20.8",
    "EVA": "0:0 30:-1.5 150:-1.4 310:-3.6 370:-0.6 710:-9.1 1090:-7 1730:-12 2510:-16.9",
    "ETU": "0:-1 50:-1 120:-1 200:0 230:0 500:0 1600:-3 2300:-5 5000:-7",
}
# These delays are in units of the RMS delay spread.
_NR = {
    "TDL-A": """0:-13.4 0.3819:0 0.4025:-2.2 0.5868:-4 0.4610:-6 0.5375:-8.2 0.6708:-9.9
        0.5750:-10.5 0.7618:-7.5 1.5375:-15.9 1.8978:-6.6 2.2242:-16.7 2.1718:-12.4 2.4942:-15.2
        2.5119:-10.8 3.0582:-11.3 4.0810:-12.7 4.4579:-16.2 4.5695:-18.3 4.7966:-18.9
        5.0066:-16.6 5.3043:-19.9 9.6586:-29.7""",
    "TDL-B": """0:0 0.1072:-2.2 0.2155:-4 0.2095:-3.2 0.2870:-9.8 0.2986:-1.2 0.3752:-3.4
        0.5055:-5.2 0.3681:-7.6 0.3697:-3 0.5700:-8.9 0.5283:-9 1.1021:-4.8 1.2756:-5.7
        1.5474:-7.5 1.7842:-1.9 2.0169:-7.6 2.8294:-12.2 3.0219:-9.8 3.6187:-11.4 4.1067:-14.9
        4.2790:-9.2 4.7834:-11.3""",
    "TDL-C": """0:-4.4 0.2099:-1.2 0.2219:-3.5 0.2329:-5.2 0.2176:-2.5 0.6366:0 0.6448:-2.2
        0.6560:-3.9 0.6584:-7.4 0.7935:-7.1 0.8213:-10.7 0.9336:-11.1 1.2285:-5.1 1.3083:-6.8
        2.1704:-8.7 2.7105:-13.2 4.2589:-13.9 4.6003:-13.9 5.4902:-15.8 5.6077:-17.1 6.3065:-16
        6.6374:-15.7 7.0427:-21.6 8.6523:-22.8""",
    "TDL-D": """0:-0.2 0:-13.5 0.035:-18.8 0.612:-21 1.363:-22.8 1.405:-17.9 1.804:-20.1
        2.596:-21.9 1.775:-22.9 4.042:-27.8 7.937:-23.6 9.424:-24.8 9.708:-30 12.525:-27.7""",
    "TDL-E": """0:-0.03 0:-22.03 0.5133:-15.8 0.5440:-18.1 0.5630:-19.8 0.5440:-22.9 0.7112:-22.4
        1.9092:-18.6 1.9293:-20.8 1.9589:-22.6 2.6426:-22.3 3.7136:-25.6 5.4524:-20.2
        12.0034:-29.8 20.6519:-29.2""",
}
_NR_DELAY_SPREADS_S = (30e-9, 100e-9, 300e-9)  # "short", "nominal" and "long" in table 7.7.3-1
_LINE_OF_SIGHT = ("one-path", "rician", "TDL-D", "TDL-E")
PROFILES = ("one-path", "rician", *_LTE, *_NR)


@dataclass(frozen=True)
class TappedDelayLine:
    """One draw of a channel. The first tap has no delay."""

    delays_s: np.ndarray  # (taps,)
    gains: np.ndarray  # (antennas, taps)


def standard_profile(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The delays of a 3GPP profile as its table gives them, and the powers, which sum to 1."""
    delays, powers_db = np.array([tap.split(":") for tap in (_LTE | _NR)[name].split()], float).T
    powers = 10 ** (powers_db / 10)
    return delays, powers / powers.sum()


def draw_taps(
    rng: np.random.Generator, profile: str, antennas: int, cell_s: float
) -> TappedDelayLine:
    """The Rician channel has a K factor of 3 to 15 dB, and six echoes within four cells."""
    if profile == "one-path":
        delays_s, powers = np.zeros(1), np.ones(1)
    elif profile == "rician":
        cells = rng.uniform(0, 4, 6)
        echoes = np.exp(-cells / 1.5)
        delays_s = np.r_[0, cells] * cell_s
        powers = np.r_[10 ** rng.uniform(0.3, 1.5), echoes / echoes.sum()]
    else:
        delays, powers = standard_profile(profile)
        delays_s = delays * (1e-9 if profile in _LTE else rng.choice(_NR_DELAY_SPREADS_S))
    gains = complex_noise(rng, antennas, len(powers))
    if profile in _LINE_OF_SIGHT:
        gains[:, 0] = np.exp(2j * np.pi * rng.random(antennas))
    return TappedDelayLine(delays_s, gains * np.sqrt(powers))
