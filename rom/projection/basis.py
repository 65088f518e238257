"""A reduced basis: trial functions, and for Petrov-Galerkin also test functions."""

from dataclasses import dataclass, field, replace
from typing import Self

from fom.support.arrays import Matrix
from rom.snapshots import capped


@dataclass(frozen=True, eq=False)
class Basis:
    """What `project` reduces a system on.

    `modes` has a row for each unknown and a column for each mode.
    `test` holds a test function for each mode, which `project` then uses. With None, those are the modes themselves.
    """

    modes: Matrix  # (dofs, rank)
    test: Matrix | None = field(default=None, kw_only=True)

    @property
    def rank(self) -> int:
        """The number of modes."""
        return self.modes.shape[1]

    def truncated(self, rank: int) -> Self:
        """The same basis with only its first `rank` modes. It warns if it has fewer."""
        kept = capped(rank, self.rank)
        return replace(self, modes=self.modes[:, :kept], test=None if self.test is None else self.test[:, :kept])
