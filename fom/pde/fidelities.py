"""What a method offers to multi-fidelity reduction: solvers of rising accuracy and cost, for a family of equations.

A fine solver knows its error. A coarse one is several times cheaper, and since all of a family's solves share its grid,
its error is a smooth function of the parameters that a few fine solves can correct.
Costs are in units of one `price` at the method's least effort.
"""

from collections.abc import Callable
from typing import NamedTuple

from fom.pde.problem import Problem
from fom.result import Estimate
from fom.support.arrays import Matrix, Vector


class Zoom(NamedTuple):
    """A place on today's exercise boundary, which gets cells of its own."""

    spot: float
    variance: float


class Coarse(NamedTuple):
    solve: Callable[[Problem], Matrix]
    cost: float


class Fine(NamedTuple):
    solve: Callable[[Problem], Estimate]
    cost: float


class Fidelities(NamedTuple):
    """Each list runs from the cheapest solver to the finest.

    `exercise_boundary`, if the method finds one, gives today's spot of an American call's or put's, at each point's
    variance and at the cost of the first coarse solver. It is NaN where there is none.
    """

    fine: list[Fine]
    coarse: list[Coarse]
    exercise_boundary: Callable[[Problem], Vector] | None = None


# It takes some equations like the family's, of which the first is typical; a zoom; the tolerance; and the number of
# rows of sensitivities.
FidelitiesFor = Callable[[list[Problem], Zoom | None, float, int], Fidelities]
