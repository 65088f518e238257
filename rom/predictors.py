"""The one shape in which a reducer predicts, and the built-in methods in that shape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.systems.box import Box, Parameters
from fom.systems.obstacle import ObstacleSystem
from fom.systems.parametric import ParametricSystem
from rom.learning.dmd.parametric import regress_dynamics
from rom.learning.kernels import Covariance
from rom.learning.pod_regression import regress_coefficients
from rom.learning.tuning import cross_validated_covariance
from rom.projection.basis import Basis
from rom.projection.galerkin import central_mass, project, weighting
from rom.projection.greedy import greedy_from_snapshots
from rom.projection.krylov import prepare_krylov
from rom.projection.pod import stream_pod
from rom.reducers import ReducedModel
from rom.snapshots import NOISE, resolved


@dataclass(frozen=True, eq=False)
class Training:
    """Full solves at some points of a box: what a reducer that predicts learns from.

    `system` is the `ParametricSystem`, or None where the equation is not linear.
    `parameters` holds a dictionary for each point of `box` that was solved.
    `solves` holds a matrix for each, to which the built-in methods fit their modes. Its last columns are the
    `snapshots`, one for each of `times`. With the exponential integrator, weighted early states come before them.
    `max_modes` is the highest rank that will be asked for.
    `output` is the vector whose dot product with a state is the price.
    `inner_product` weighs where errors matter, if the user gave one.
    `obstacle` is the equation where the state is held above a floor, as for early exercise.
    """

    system: ParametricSystem | None
    times: Vector
    parameters: Sequence[Parameters]
    solves: Sequence[Matrix]
    box: Box
    max_modes: int
    output: Vector
    inner_product: Operator | None = None
    obstacle: ObstacleSystem | None = None

    @cached_property
    def snapshots(self) -> list[Matrix]:
        """For each of the parameters, a column for each time."""
        return [solve[:, -len(self.times) :] for solve in self.solves]

    @property
    def product(self) -> Operator | None:
        """The `inner_product`, or else the mass matrix, if there is one."""
        linear = self.system if self.obstacle is None else self.obstacle.linear
        if self.inner_product is None and linear is not None:
            return central_mass(linear)
        return self.inner_product

    @cached_property
    def pod_modes(self) -> Matrix:
        """Of all the `solves` together, early states included, orthonormal in `product`."""
        basis = stream_pod(self.solves, self.max_modes, self.product)
        return basis.modes[:, : resolved(basis.singular_values)]


# A reducer does the work that all ranks share, and returns the function that builds one rank, or None for a rank
# beyond the data's. What that builds takes the parameters by name.
Predictor = Callable[..., ReducedModel]
Builder = Callable[[int], Predictor | None]
Reducer = Callable[[Training], Builder]

# From points of the unit cube, the coefficients there and their times, to the history at any other point.
_Regression = Callable[[Matrix, Matrix, Vector, Covariance], Callable[[Vector], Callable[[Vector], Matrix]]]


def _projections(system: ParametricSystem, basis: Basis) -> Builder:
    def build(rank: int) -> Predictor | None:
        if rank > basis.rank:
            return None
        kept = basis.truncated(rank)
        small = project(system, kept)
        return lambda **parameters: ReducedModel(kept.modes, small.at(**parameters).solve)

    return build


def pod(training: Training) -> Builder:
    assert training.system is not None
    modes = training.pod_modes
    tests = None
    if training.inner_product is not None:
        tests = weighting(central_mass(training.system), training.inner_product)(modes)
    return _projections(training.system, Basis(modes, test=tests))


def pod_greedy(training: Training) -> Builder:
    assert training.system is not None
    basis = greedy_from_snapshots(
        training.system,
        training.times,
        training.parameters,
        training.solves,
        rtol=NOISE,
        max_modes=training.max_modes,
        inner_product=training.inner_product,
    )
    return _projections(training.system, basis)


def _equation_free(regress: _Regression, training: Training) -> Builder:
    box = training.box
    all_modes = training.pod_modes
    floor = None if training.obstacle is None else training.obstacle.floor
    weighted = all_modes if training.product is None else training.product @ all_modes
    coefficients = np.array([weighted.T @ snapshots for snapshots in training.snapshots])
    points = box.in_unit_cube(training.parameters)
    # The first modes decide it, so all ranks share it.
    covariance = cross_validated_covariance(points, coefficients.reshape(len(points), -1))

    def build(rank: int) -> Predictor | None:
        if rank > all_modes.shape[1]:
            return None
        modes = all_modes[:, :rank]
        history_at = regress(points, coefficients[:, :rank], training.times, covariance)

        def predict(**parameters: float) -> ReducedModel:
            (point,) = box.in_unit_cube([box.checked(parameters)])
            return ReducedModel(modes, history_at(point), floor=floor)

        return predict

    return build


def krylov(training: Training) -> Builder:
    """It learns nothing: each new point gets a basis of its own, at the cost of its factorisations."""
    system = training.system
    assert system is not None

    def predict(rank: int, /, **parameters: float) -> ReducedModel:
        full = system.at(**parameters)
        basis = prepare_krylov(full, training.output, training.times, rank)(rank)
        return ReducedModel(basis.modes, project(full, basis).solve)

    return lambda rank: partial(predict, rank)


def pod_complementarity(training: Training) -> Builder:
    from rom.projection.complementarity import prepare_complementarity  # which loads the compiler

    assert training.obstacle is not None
    return prepare_complementarity(
        training.obstacle, training.parameters, training.snapshots, training.max_modes, training.product
    )


# What there is besides the snapshots, in the words of a refusal.
LINEAR = "a linear system"
OBSTACLE = "an equation with a floor, as for early exercise"


class Method(NamedTuple):
    reducer: Reducer
    needs: str | None = None
    uses_pod: bool = False  # whose cost then counts towards it, though all share one
    by_default: bool = True


METHODS = {
    "pod": Method(pod, LINEAR, uses_pod=True),
    "pod-greedy": Method(pod_greedy, LINEAR),
    "pod-complementarity": Method(pod_complementarity, OBSTACLE),
    "pod-regression": Method(partial(_equation_free, regress_coefficients), uses_pod=True),
    "dmd": Method(partial(_equation_free, regress_dynamics), uses_pod=True),
    "krylov": Method(krylov, LINEAR, by_default=False),
}
