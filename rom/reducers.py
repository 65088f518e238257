"""The one shape in which a comparison takes a reduction method, and the built-in methods in that shape."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.systems.linear import LinearSystem
from rom.learning.dmd.fit import prepare_dmd
from rom.projection.galerkin import project
from rom.projection.krylov import prepare_krylov
from rom.projection.pod import fit_pod


@dataclass(frozen=True, eq=False)
class Run:
    """A full model and its solution: what a reducer learns from.

    `system` is the `LinearSystem`, or None where the equation is not linear.
    `snapshots` holds its state at each of `times`, one a column.
    `output` is the vector whose dot product with a state is the price.
    `max_modes` is the highest rank that will be asked for.
    """

    system: LinearSystem | None
    times: Vector
    snapshots: Matrix
    output: Vector | None = None
    max_modes: int = 24

    @property
    def linear(self) -> LinearSystem:
        """The system, for a reducer that cannot do without one."""
        if self.system is None:
            raise ValueError("This method projects the equation, but here that is not linear.")
        return self.system


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """What a reducer returns for one rank. The state at `times` is modes @ coefficients(times), raised to any floor.

    `modes` has a row for each unknown and a column for each mode.
    `coefficients` takes an array of times, and gives a row for each mode and a column for each time.
    `eigenvalues` are DMD's, for its figure. Other reducers leave them out.
    `floor` has an entry for each unknown, such as an American option's payoff.
    """

    modes: Matrix
    coefficients: Callable[[Vector], Matrix]
    eigenvalues: Vector | None = None
    floor: Vector | None = None

    def states(self, times: Vector) -> Matrix:
        """The whole state at each of `times`, one a column."""
        return self.above_floor(self.modes @ self.coefficients(times))

    def above_floor(self, states: Matrix) -> Matrix:
        """`states`, one a column, raised to the floor if there is one."""
        return states if self.floor is None else np.maximum(states, self.floor[:, None])

    def price_reader(self, output: Vector) -> Callable[[Matrix], Vector]:
        """The function from coefficients to `output` @ states, at the cost of only the unknowns that it needs."""
        if self.floor is None:
            return (output @ self.modes).dot
        read = np.flatnonzero(output)
        weights = output[read]
        modes = self.modes[read]
        floor = self.floor[read, None]
        return lambda coefficients: weights @ np.maximum(modes @ coefficients, floor)


# A reducer does the work that all ranks share, and returns the function that builds one rank.
# That function returns None for a rank at which it has no model, such as one beyond the data's.
Builder = Callable[[int], ReducedModel | None]
Reducer = Callable[[Run], Builder]


def galerkin(run: Run, modes: Matrix) -> ReducedModel:
    return ReducedModel(modes, project(run.linear, modes).solve)


def pod(run: Run) -> Builder:
    basis = fit_pod(run.snapshots, inner_product=run.linear.mass)
    return lambda rank: galerkin(run, basis.modes[:, :rank]) if rank <= basis.rank else None


def dmd(run: Run, variant: str = "exact", amplitudes: str = "all") -> Builder:
    fit, available = prepare_dmd(run.snapshots, run.times, variant, amplitudes)

    def build(rank: int) -> ReducedModel | None:
        if rank > available:
            return None
        found = fit(rank)
        return ReducedModel(*found.real_form(), found.eigenvalues)

    return build


def dmd_galerkin(run: Run) -> Builder:
    """Galerkin's method on the span of DMD's projected modes, which is that of the leading singular vectors.

    The exact modes would span only the snapshots from the second on, and the error would level off at the first's.
    """
    directions = fit_pod(run.snapshots[:, :-1]).modes

    def build(rank: int) -> ReducedModel | None:
        if rank > directions.shape[1]:
            return None
        # On a graded mesh, only modes that are orthonormal in the mass matrix give a well-conditioned system.
        basis = fit_pod(directions[:, :rank], inner_product=run.linear.mass)
        return galerkin(run, basis.modes) if basis.rank == rank else None

    return build


def krylov(run: Run) -> Builder:
    """It ignores the snapshots, and keeps only the price: the rest of its state may be far off."""
    basis_of = prepare_krylov(run.linear, run.output, run.times, run.max_modes)

    def build(rank: int) -> ReducedModel:
        basis = basis_of(rank)
        return ReducedModel(basis.modes, project(run.linear, basis).solve)

    return build


BY_DEFAULT = ("pod", "dmd-exact", "dmd-chen", "dmd-galerkin")
EQUATION_FREE = ("dmd-exact", "dmd-chen", "dmd-optimised")


def built_in(amplitudes: str = "all") -> dict[str, Reducer]:
    return {
        "pod": pod,
        "dmd-exact": partial(dmd, variant="exact", amplitudes=amplitudes),
        "dmd-chen": partial(dmd, variant="chen", amplitudes=amplitudes),
        "dmd-galerkin": dmd_galerkin,
        "dmd-optimised": partial(dmd, variant="optimised", amplitudes=amplitudes),
        "krylov": krylov,
    }
