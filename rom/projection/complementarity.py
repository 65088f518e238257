"""A reduced basis for an obstacle problem (Burkovska, Haasdonk, Salomon and Wohlmuth, arXiv 1408.1220).

The obstacle is the `floor`, and u = floor + V a for POD modes V. Each step is a linear complementarity problem:

    M a' + A a = l + Bᵀm,    B a >= 0,    m >= 0,    mᵀB a = 0

M, A and l are the projected system's. A row of B averages u - floor over a patch of unknowns that touch the floor
together, so the patches span the cone of the multiplier m. Unlike snapshots of the multiplier they do not overlap, and
the small problem stays well conditioned.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import number
from fom.systems.box import Parameters
from fom.systems.linear import LinearSystem
from fom.systems.matrices import factorise
from fom.systems.obstacle import ObstacleSystem
from fom.systems.parametric import ParametricSystem
from fom.systems.terms import Term
from rom.projection.block_pivoting import complementary
from rom.projection.galerkin import central_mass, project
from rom.projection.pod import stream_pod
from rom.reducers import ReducedModel
from rom.snapshots import resolved

# Patches come from this many solves and times of each. More cost time offline; a third as many left twice the error.
_CONTACT_SOLVES = 48
_CONTACT_TIMES = 14
_TOUCHING = 1e-12  # of the floor's size: the rounding by which a state on it may miss it
_REGULARISATION = 1e-9  # added to the small problem's diagonal, for patches that the modes cannot tell apart
_SAME_MATRIX = 1e-9  # steps whose leading weights differ by less than this share use one inverse


def prepare_complementarity(
    system: ObstacleSystem,
    parameters: Sequence[Parameters],
    snapshots: Sequence[Matrix],
    max_modes: int,
    inner_product: Operator,
) -> Callable[[int], Callable[..., ReducedModel] | None]:
    """The function from a rank to a model of the parameters. The floor is the first mode, and counts in the rank.

    The cone has a patch for each mode. `inner_product` must have no negative entry, as it also weighs the constraints.
    """
    floor = system.floor
    slack = stream_pod((states - floor[:, None] for states in snapshots), max_modes, inner_product)
    above_floor = _above_floor(system)
    contact = _ContactSet.of(system, parameters, snapshots)

    def build(rank: int) -> Callable[..., ReducedModel] | None:
        if rank - 1 > min(slack.rank, resolved(slack.singular_values)):
            return None
        modes = np.column_stack([floor, slack.modes[:, : rank - 1]])
        if rank == 1:
            return lambda **point: ReducedModel(modes, lambda times: np.ones((1, len(times))), floor=floor)
        small = project(above_floor, modes[:, 1:], inner_product=inner_product)
        patches = contact.patches(rank, inner_product.diagonal())
        weighted = inner_product @ patches
        constraints = (weighted / np.sqrt(np.sum(weighted * patches, axis=0))).T @ modes[:, 1:]
        return lambda **point: ReducedModel(modes, partial(_march, small.at(**point), constraints), floor=floor)

    return build


def _above_floor(system: ObstacleSystem) -> ParametricSystem:
    """The equation of u - floor, in which the operator's action on the floor is a load."""
    sums = system.linear.sums
    floor = system.floor
    pressure = [Term(partial(_at_any_time, term.coefficient), -(term.value @ floor)) for term in sums.stiffness.terms]
    return replace(system.linear, initial=[*sums.initial.terms, (-1.0, floor)], load=[*sums.load.terms, *pressure])


def _at_any_time(coefficient: Callable[[Parameters], float], parameters: Parameters, times: Vector) -> float:
    return coefficient(parameters)


@dataclass(frozen=True, eq=False)
class _ContactSet:
    """Where the snapshots touch the floor."""

    unknowns: Vector  # those that touch the floor in any sampled snapshot
    patterns: Matrix  # a row for each distinct way to do so, with a 1 for each snapshot that touches
    pattern_of: Vector  # for each of those unknowns, its row among the patterns
    pressure: Vector  # the most of M⁻¹ A floor at each unknown, which is the multiplier inside the contact set

    @classmethod
    def of(cls, system: ObstacleSystem, parameters: Sequence[Parameters], snapshots: Sequence[Matrix]) -> "_ContactSet":
        floor = system.floor
        solve_mass = factorise(central_mass(system.linear))
        near_floor = floor[:, None] + _TOUCHING * np.abs(floor).max()
        # The free boundary moves like the root of the time.
        columns = np.unique(((len(system.times) - 1) * np.linspace(0, 1, _CONTACT_TIMES) ** 2).astype(int))
        points = parameters[:_CONTACT_SOLVES]
        pressures = [solve_mass(system.linear.sums.stiffness.at(point) @ floor) for point in points]
        touches = [
            (states[:, columns] <= near_floor) & (pressure[:, None] > 0)
            for states, pressure in zip(snapshots, pressures)
        ]
        together = np.hstack(touches)
        unknowns = np.flatnonzero(together.any(axis=1))
        patterns, pattern_of = np.unique(together[unknowns], axis=0, return_inverse=True)
        return cls(unknowns, patterns.astype(float), pattern_of.ravel(), np.max(pressures, axis=0))

    def patches(self, count: int, importance: Vector) -> Matrix:
        """Up to `count` columns that are nowhere negative, each on unknowns that mostly touch the floor together."""
        from sklearn.cluster import KMeans

        labels = np.arange(len(self.patterns))
        if len(self.patterns) > count:
            weights = np.bincount(self.pattern_of, importance[self.unknowns])
            labels = KMeans(count, n_init=1, random_state=0).fit(self.patterns, sample_weight=weights).labels_
        patches = np.zeros((len(self.pressure), min(count, len(self.patterns))))
        patches[self.unknowns, labels[self.pattern_of]] = self.pressure[self.unknowns]
        return patches[:, patches.any(axis=0)]


def _march(small: LinearSystem, constraints: Matrix, times: Vector) -> Matrix:
    """The coefficients a at `times`, by BDF2 with constraints @ a >= 0. The first row is the floor's 1."""
    times = np.ravel(number("times", times))
    steps = np.diff(times, prepend=0.0)
    if not (steps > 0).all():
        raise ValueError("times must rise, from above 0.")
    loads = small.load.at(times)
    coefficients = np.ones((1 + small.dofs, len(times)))
    active = np.zeros(len(constraints), dtype=np.bool_)
    ratios = [0.0, *(steps[1:] / steps[:-1]).tolist()]  # of each step to the last. At 0 the rule is backward Euler.
    state = before = small.initial
    factorised_for = np.nan
    for n, (step, ratio) in enumerate(zip(steps.tolist(), ratios)):
        lead = (1 + 2 * ratio) / (1 + ratio) / step
        if not abs(lead - factorised_for) <= _SAME_MATRIX * lead:
            factorised_for = lead
            inverse = np.linalg.inv(lead * small.mass + small.stiffness)
            response = inverse @ constraints.T
            coupling = constraints @ response + _REGULARISATION * step * np.eye(len(constraints))
        history = (1 + ratio) / step * state - ratio**2 / (1 + ratio) / step * before
        free = inverse @ (small.mass @ history + loads[:, n])
        multipliers = complementary(coupling, constraints @ free, active)
        before = state
        state = free + response @ multipliers
        coefficients[1:, n] = state
    return coefficients
