"""A family's rows on the lattice of its snapshots."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fom.greeks import SLOPE, VALUE
from fom.pde.fidelities import Zoom
from fom.pde.problem import Problem
from fom.result import PRICE, Estimate
from fom.support.arrays import Matrix, Vector, groups
from fom.support.threads import in_parallel
from rom.options.scenarios.family import Family
from rom.options.scenarios.lattice import Lattice, Refinement, Stretch, lattice_over, places_of


@dataclass(frozen=True, eq=False)
class Frame:
    family: Family
    lattice: Lattice
    places: Vector  # of the rows

    @classmethod
    def of(cls, family: Family, typical: int, stretch: Stretch | None, refinement: Refinement) -> "Frame":
        """`typical` is the number of a row in the middle of the family."""
        places = places_of(stretch, family.points, family.spots, family.variances)
        middle = family.problem(typical, np.median(family.spots)[None], np.median(family.variances)[None])
        return cls(family, lattice_over(middle, places, family.variances, stretch, refinement), places)

    @property
    def zoom(self) -> Zoom | None:
        stretch = self.lattice.stretch
        return None if stretch is None else Zoom(math.exp(stretch.edge), float(np.median(self.family.variances)))

    @cached_property
    def nodes(self) -> Vector:
        """The nearest to each row."""
        return self.lattice.nearest(self.places, self.family.variances)

    @cached_property
    def visits(self) -> Matrix:
        """The number of rows at each node. The corners of a lattice often have none."""
        return np.bincount(self.nodes, minlength=math.prod(self.lattice.shape)).reshape(self.lattice.shape)

    def problem(self, row: int) -> Problem:
        return self.family.problem(row, self.lattice.spots(self.family.points[row]), self.lattice.variances)

    def snapshots(self, solve: Callable[[Problem], Matrix], rows: Vector) -> Matrix:
        """Of the shape (rows, terms, variances, places), less the `baseline`."""

        def at(row: int) -> Matrix:
            problem = self.problem(row)
            return self._snapshot(problem, solve(problem))

        return np.array(in_parallel(at, rows.tolist()))

    def snapshots_with_errors(self, solve: Callable[[Problem], Estimate], rows: Vector) -> Estimate:
        def at(row: int) -> Estimate:
            problem = self.problem(row)
            found = solve(problem)
            return Estimate(self._snapshot(problem, found.values), found.errors.reshape(-1, *self.lattice.shape))

        return Estimate(*map(np.array, zip(*in_parallel(at, rows.tolist()))))

    def at_own_points(self, solve: Callable[[Problem], Matrix], rows: Vector) -> Matrix:
        """Of the shape (terms, rows), from one solve for each of their equations."""
        family = self.family

        def at(alike: Vector) -> Matrix:
            own = rows[alike]
            return solve(family.problem(own[0], family.spots[own], family.variances[own]))

        alikes = groups([family.equations[rows]], len(rows))
        return np.hstack(in_parallel(at, alikes))[:, np.argsort(np.concatenate(alikes))]

    def _snapshot(self, problem: Problem, values: Matrix) -> Matrix:
        return (values - self.baseline(problem.spots, len(values))).reshape(-1, *self.lattice.shape)

    def baseline(self, spots: Vector, terms: int) -> Matrix:
        """Where a boundary is followed, the payoff's line. What is left is then 0 in every exercised scenario."""
        found = np.zeros((terms, len(spots)))
        if self.lattice.stretch is not None:
            side = math.copysign(1.0, self.lattice.stretch.edge)
            found[PRICE] = side * (spots - 1)
            if terms != VALUE:
                found[SLOPE] = side * spots
        return found
