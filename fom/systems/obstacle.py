"""A linear system whose state is held above a floor, as early exercise holds a price above its payoff."""

from collections.abc import Callable
from dataclasses import dataclass

from fom.support.arrays import Matrix, Vector
from fom.systems.box import Box
from fom.systems.parametric import ParametricSystem


@dataclass(frozen=True, eq=False)
class ObstacleSystem:
    """u >= `floor` in every entry, and `linear` holds wherever u is above it: a complementarity problem.

    `solve` takes the parameters by name, and gives the state at each of `times`, one a column.
    """

    linear: ParametricSystem
    floor: Vector
    times: Vector
    solve: Callable[..., Matrix]

    @property
    def box(self) -> Box:
        return self.linear.box
