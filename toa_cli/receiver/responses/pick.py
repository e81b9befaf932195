"""The answer for one snapshot of a response."""

from dataclasses import dataclass

from toa_cli.model.arrival import Arrival
from toa_cli.receiver.responses.profile import Profile


@dataclass(frozen=True)
class Pick:
    """A snapshot's first path, and what a plot needs to show how it was chosen."""

    arrival: Arrival
    profile: Profile | None = None
    cell_s: float = 0.0  # the profile's
    searched_s: tuple[float, float] = (0, 0)
    rotation_undone: bool = False  # that of Wi-Fi's 20 MHz parts
