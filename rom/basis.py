"""What a projection is made on."""

from dataclasses import dataclass, field, replace
from typing import Self

from fom.support.arrays import Matrix
from rom.snapshots import capped


@dataclass(frozen=True, eq=False)
class Basis:
    """Modes, one a column. If they were found together with `test` functions, `project` uses those."""

    modes: Matrix  # (dofs, rank)
    test: Matrix | None = field(default=None, kw_only=True)

    @property
    def rank(self) -> int:
        return self.modes.shape[1]

    def truncated(self, rank: int) -> Self:
        """The first `rank` modes."""
        kept = capped(rank, self.rank)
        return replace(self, modes=self.modes[:, :kept], test=None if self.test is None else self.test[:, :kept])
