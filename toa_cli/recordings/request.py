"""What a user says about a file, beyond its name."""

from dataclasses import dataclass

from toa_cli.support.errors import require
from toa_cli.support.limits import MAX_ANTENNAS


@dataclass(frozen=True)
class Request:
    """The options of every reader. `template` asks for the sent waveform, not the capture."""

    channels: int | None = None
    variable: str | None = None
    sample_type: str | None = None
    template: bool = False

    def __post_init__(self) -> None:
        require(
            self.channels is None or 1 <= self.channels <= MAX_ANTENNAS,
            f"--channels must be from 1 to {MAX_ANTENNAS}, not {self.channels}.",
        )

    def flag(self, option: str) -> str:
        """The command line's name for a field."""
        return f"--{'template-' if self.template else ''}{option.replace('_', '-')}"
