"""The one shape in which a comparison takes a reduction method, and the built-in methods in that shape."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from fom.support.arrays import Matrix, Vector
from fom.systems.linear import LinearSystem
from rom.dmd.fit import prepare_dmd
from rom.galerkin import project
from rom.pod import fit_pod


@dataclass(frozen=True, eq=False)
class Run:
    """A full model and its solution: what a reducer learns from."""

    system: LinearSystem
    times: Vector
    snapshots: Matrix


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """The state at `times` is modes @ coefficients(times). DMD adds its eigenvalues, for the figure."""

    modes: Matrix
    coefficients: Callable[[Vector], Matrix]
    eigenvalues: Vector | None = None


# A reducer does the work that all ranks share, and returns the function that builds one rank.
# That function returns None for a rank at which it has no model, such as one beyond the data's.
Builder = Callable[[int], ReducedModel | None]
Reducer = Callable[[Run], Builder]


def galerkin(run: Run, modes: Matrix) -> ReducedModel:
    return ReducedModel(modes, project(run.system, modes).solve)


def pod(run: Run) -> Builder:
    basis = fit_pod(run.snapshots, inner_product=run.system.mass)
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
    exact = dmd(run)

    def build(rank: int) -> ReducedModel | None:
        found = exact(rank)
        if found is None:
            return None
        # DMD modes are nearly parallel, so the equation is projected on an orthonormal basis of their span.
        basis = fit_pod(found.modes, inner_product=run.system.mass)
        return galerkin(run, basis.modes) if basis.rank == rank else None

    return build


def built_in(amplitudes: str = "all") -> dict[str, Reducer]:
    return {
        "pod": pod,
        "dmd-exact": partial(dmd, variant="exact", amplitudes=amplitudes),
        "dmd-chen": partial(dmd, variant="chen", amplitudes=amplitudes),
        "dmd-galerkin": dmd_galerkin,
    }
