"""A cell of the box: its one mesh, its full solves, and the inner product in which they are reduced.

With a barrier, the mesh between it and the strike stretches with their distance in log spot, so that both stay on
nodes. A cell's parameters therefore have that `distance` in place of the barrier. Without one it is 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fom.equation import highest_variance, log_spot_reach
from fom.fem.tensor.contract import TensorModel
from fom.fem.tensor.line import Line
from fom.fem.tensor.mesh import geometric_nodes, tensor_space
from fom.fem.tensor.space import TensorSpace, weight_power
from fom.model import PARAMETERS, Heston
from fom.pde.traded import TradedRegion
from fom.support.arrays import Matrix, Operator, Vector
from fom.systems.box import Box, Parameters
from fom.systems.exponential import krylov_flow
from rom.options.trained import field_grid
from rom.options.trained.families import ABOVE, BELOW, Family, drift_range

# The mesh. Smaller widths and growths give better snapshots, and cost time offline only.
_WIDTH_AT_STRIKE = 0.7  # of the least distance over which the payoff's kink is smoothed
_WIDTH_AT_NO_VARIANCE = 0.7  # of the least variance that matters
_WIDTH_AT_NO_VARIANCE_WITH_BARRIER = 0.3  # beside a barrier, the price is steeper in a low variance
_GROWTH_IN_X = 0.8
_GROWTH_IN_V = 0.9
_GRADED_TAIL_POWER = 0.4  # graded cells cover all but this power of the variance's tail, and one long cell the rest

# The snapshots. Early ones matter, since the reduced model has to pass through those times too.
_SNAPSHOTS_A_SOLVE = 16
_FIRST_SNAPSHOT = 0.04  # of the shortest maturity
_ACCURATE_FROM = 0.25  # of the shortest maturity: earlier snapshots count for little, and may be rougher
_SOLVE_TOL = 1e-8  # well below the mesh's error


@dataclass(frozen=True, eq=False)
class Cell:
    """Its fields are all that a full solve depends on, besides the parameters."""

    family: Family
    box: Box
    degree: int

    @cached_property
    def parameter_box(self) -> Box:
        ranges = {name: self.box[name] for name in self.family.inputs if name != "barrier"}
        distances = sorted(np.abs(np.log(self.box["barrier"]))) if self.family.has_barrier else (1.0, 1.0)
        return Box(ranges | {"distance": distances})

    def parameters(self, row: Vector) -> Parameters:
        """From a row of the family's inputs."""
        given = dict(zip(self.family.inputs, row.tolist()))
        given["distance"] = abs(math.log(given.pop("barrier"))) if self.family.has_barrier else 1.0
        return given

    def barrier(self, distance: float) -> float:
        return math.exp(self.family.side * distance)

    def space(self, distance: float) -> TensorSpace:
        """At a distance of 1, its x is the family's coordinate."""
        nodes = self.family.log_spot(self._edges, {"barrier": self.barrier(distance)})
        return TensorSpace(Line(nodes, self.degree), self._line_in_v)

    @cached_property
    def central_space(self) -> TensorSpace:
        return self.space(self.parameter_box.centre["distance"])

    @cached_property
    def stretched(self) -> Vector:
        """Whether each element in x lies between the strike and the barrier."""
        middles = 0.5 * (self._edges[:-1] + self._edges[1:])
        return self.family.side * middles > 0

    def model(self, parameters: Parameters) -> TensorModel:
        distance = parameters["distance"]
        unused = {"v0": 0.0, "spot": 1.0, "maturity": 1.0}  # one solve serves them all
        contract = self.family.contract(parameters | unused | {"barrier": self.barrier(distance)})
        return TensorModel(self.space(distance), *contract)

    @cached_property
    def lifts(self) -> Matrix:
        """Two fields, straight in x: the first is 1 at the lower end and 0 at the upper, the second the reverse."""
        x = self.central_space.x
        v = self.central_space.v
        return np.array([np.outer(line, v.linear(1.0, 1.0)) for line in (x.linear(1.0, 0.0), x.linear(0.0, 1.0))])

    def inner_part(self, field: Matrix) -> Matrix:
        """What is left of a field without its lifts, on the unknowns between the two ends in x."""
        at_both_ends = field[[0, -1], 0]  # they do not vary with v
        return (field - np.tensordot(at_both_ends, self.lifts, 1))[1:-1]

    def as_fields(self, states: Matrix) -> Matrix:
        """Each column of inner unknowns as a field that is 0 at both ends in x."""
        inner = states.T.reshape(states.shape[1], -1, self._line_in_v.size)
        return np.pad(inner, ((0, 0), (1, 1), (0, 0)))

    @cached_property
    def inner_product(self) -> Operator:
        """On the inner unknowns, weighted towards the traded region."""
        level = max(*self.box["v0"], *self.box["theta"])
        return self.central_space.weighted_mass(TradedRegion(level, max(self.box["maturity"])))

    @cached_property
    def times(self) -> Vector:
        shortest, longest = self.box["maturity"]
        return np.geomspace(_FIRST_SNAPSHOT * shortest, longest, _SNAPSHOTS_A_SOLVE)

    @cached_property
    def _corner_models(self) -> list[Heston]:
        return [Heston(**corner) for corner in self.box.corners(PARAMETERS)]

    @property
    def _tail(self) -> float:
        """The chance of leaving the domain. It falls with the degree, as the mesh's own error does."""
        return 10.0 ** -(self.degree + 1)

    @cached_property
    def _edges(self) -> Vector:
        """Of the elements in x, in the family's coordinate."""
        family = self.family
        box = self.box
        _, longest = box["maturity"]
        down, up = np.max([log_spot_reach(model, longest, self._tail) for model in self._corner_models], axis=0)
        drift = longest * np.abs(drift_range(box)).max()
        low, high = family.coordinate_range(box)
        if family.side != BELOW:  # otherwise this end is the barrier
            low = low - down - drift
        if family.side != ABOVE:
            high = high + up + drift
        width = _WIDTH_AT_STRIKE * field_grid.sharpest(family, box).deviation
        return field_grid.coordinate_edges(family, box, (low, high), width, _GROWTH_IN_X)

    @cached_property
    def _line_in_v(self) -> Line:
        _, longest = self.box["maturity"]

        def highest(tail: float) -> float:
            return max(highest_variance(model, longest, tail) for model in self._corner_models)

        share = _WIDTH_AT_NO_VARIANCE_WITH_BARRIER if self.family.has_barrier else _WIDTH_AT_NO_VARIANCE
        first_width = share * field_grid.sharpest(self.family, self.box).variance
        nodes = geometric_nodes({0.0: first_width, highest(self._tail**_GRADED_TAIL_POWER): math.inf}, _GROWTH_IN_V)
        power = min(map(weight_power, self._corner_models))
        return tensor_space(nodes, self._edges, self.degree, power, highest(self._tail)).v


def snapshots(cell: Cell, parameters: Parameters) -> Matrix:
    """The inner unknowns at the cell's times, one a column. The condensed solver is quicker than a sparse one.

    No price is read before the shortest maturity, so the states before it are scaled down, to count for less.
    """
    model = cell.model(parameters)
    shortest, longest = cell.box["maturity"]
    span = _ACCURATE_FROM * shortest, longest
    flow = krylov_flow(model.factorise, model.times_mass, model.initial, span, _SOLVE_TOL)
    states = flow.coordinates(cell.times) @ flow.basis
    importance = np.minimum(cell.times / shortest, 1.0)
    return importance * np.array([cell.inner_part(model.field(state)).ravel() for state in states]).T
