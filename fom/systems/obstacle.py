"""The obstacle problem, a linear complementarity problem: early exercise holds a price above its payoff in this way.

M u' + A u - l >= 0,    u >= floor,    and in each row one of the two is an equality
"""

from collections.abc import Callable
from dataclasses import dataclass

from fom.support.arrays import Matrix, Vector
from fom.systems.box import Box
from fom.systems.parametric import ParametricSystem


@dataclass(frozen=True, eq=False)
class ObstacleSystem:
    """A complementarity problem: the state stays at or above a floor, and obeys a linear system where it is above.

    `linear` is that `ParametricSystem`.
    `floor` has an entry for each unknown.
    `times` are those of the steps.
    `solve` takes the parameters by name, and gives the state at each of the times, one a column.
    """

    linear: ParametricSystem
    floor: Vector
    times: Vector
    solve: Callable[..., Matrix]

    @property
    def box(self) -> Box:
        """The two ends of each parameter, by its name."""
        return self.linear.box
