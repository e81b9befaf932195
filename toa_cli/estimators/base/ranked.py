"""Methods that remove a number of spatial dimensions."""

from dataclasses import dataclass

from toa_cli.estimators.base.method import Method
from toa_cli.estimators.base.setup import Setup
from toa_cli.support.errors import require


@dataclass(frozen=True)
class Ranked(Method):
    """A method that removes `rank` spatial dimensions (the paper's I); several may be given."""

    rank: int | tuple[int, ...] = 16

    @property
    def ranks(self) -> tuple[int, ...]:
        return self.rank if isinstance(self.rank, tuple) else (self.rank,)

    @property
    def variants(self) -> list[dict[str, int]]:
        return [{"rank": rank} for rank in self.ranks]

    def check(self, setup: Setup) -> None:
        self.check_shape(setup.array.antennas, len(setup.template))

    def check_shape(self, antennas: int, samples: int) -> None:
        """Raise `InputError` unless every rank suits a window of this size."""
        require(antennas >= 3, f"The GLRT needs 3 or more antennas, not {antennas}. Use whitened.")
        require(
            samples > antennas,
            f"The GLRT needs a window longer than the {antennas} antennas; "
            f"it has {samples} samples.",
        )
        require(self.ranks, "The list of ranks is empty.")
        for rank in self.ranks:
            require(
                isinstance(rank, int) and 1 <= rank <= antennas - 2,
                f"The rank must be a whole number from 1 to M - 2 = {antennas - 2} "
                f"with {antennas} antennas, not {rank}.",
            )


def default_rank(antennas: int) -> int:
    """The paper's 16, or half the antennas if that is fewer."""
    return max(1, min(16, antennas // 2))
