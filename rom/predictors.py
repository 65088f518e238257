"""The one shape in which a reducer predicts, and the built-in methods in that shape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fom.support.arrays import Matrix, Operator, Vector
from fom.systems.box import Box, Parameters
from fom.systems.parametric import ParametricSystem
from rom.reducers import ReducedModel


@dataclass(frozen=True, eq=False)
class Training:
    """Full solves at some points of a box: what a reducer that predicts learns from."""

    system: ParametricSystem | None  # None where the equation is not linear
    times: Vector
    parameters: Sequence[Parameters]
    snapshots: Sequence[Matrix]  # for each of the parameters, a column for each time
    box: Box
    inner_product: Operator | None = None  # a weight on where errors matter, if the user gave one


# A reducer does the work that all ranks share, and returns the function that builds one rank, or None for a rank
# beyond the data's. What that builds takes the parameters by name.
Predictor = Callable[..., ReducedModel]
Builder = Callable[[int], Predictor | None]
Reducer = Callable[[Training], Builder]
