"""The answer for one snapshot of a response."""

from dataclasses import dataclass
from typing import NamedTuple

from toa_cli.model.arrival import Arrival
from toa_cli.receiver.responses.profile import Profile


class Verdict(NamedTuple):
    """A status, and why it is not "ok"."""

    status: str
    reason: str


TRUSTED = Verdict("ok", "")
ALL_ZEROS = Verdict("no_signal", "the response is all zeros")
BELOW_NOISE = Verdict("no_peak", "nothing stands above the noise")
FAINT = Verdict("weak", "noise alone could give this path")
FOLDED_ECHO = Verdict("ambiguous", "a late echo may have folded back")


@dataclass(frozen=True)
class Pick:
    """A snapshot's first path, and what a plot needs to show how it was chosen."""

    arrival: Arrival
    profile: Profile | None = None
    searched_s: tuple[float, float] = (0, 0)
    rotation_undone: bool = False  # that of Wi-Fi's 20 MHz parts
