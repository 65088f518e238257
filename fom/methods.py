"""The pricing methods. Each declares here all that other code may know of it, and is imported only when it is used."""

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from fom.batch import Batch
from fom.contracts import European
from fom.pde.fidelities import Fidelities, FidelitiesFor, Zoom
from fom.pde.problem import Problem
from fom.pde.sharing import price_by_pde
from fom.result import Estimate
from fom.support.arrays import Matrix

# It takes a batch, a tolerance, and whether Greeks are wanted.
Pricer = Callable[[Batch, float, bool], Estimate]


class Sharing(Enum):
    """Which rows share the costly part of a method's work."""

    BY_FORMULA = auto()  # those of one model and maturity, but all are cheap
    BY_EQUATION = auto()  # those that `pde.sharing.shared_solves` gives to one solve
    NONE = auto()  # each row may take a run of its own


class Method(NamedTuple):
    """`default_tol` is one that it reaches in a moment, and `can` what it prices beyond a vanilla option.

    "auto" takes the first method that `is_automatic` and can price the rows. A pricer that `is_random` takes a `seed`.
    With `fidelities`, `revalue` reduces it. Their true costs may be `cost_safety_factor` times the stated ones.
    `smooth_solver` takes a level of fineness, a problem and the number of rows of sensitivities. It uses the same grids
    for all parameters.
    """

    pricer: Pricer
    default_tol: float
    can: tuple[str, ...] = ()  # in the words of `Batch.features`
    sharing: Sharing = Sharing.BY_FORMULA
    is_automatic: bool = False
    is_random: bool = False
    fidelities: FidelitiesFor | None = None
    cost_safety_factor: float = 1.0
    smooth_solver: Callable[[int, Problem, int], Matrix] | None = None


def _lewis(batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fourier.lewis import price_european

    return price_european(batch, tol, greeks)


def _formula(name: str, batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fourier.formulas import unit_puts_by
    from fom.fourier.lewis import price_european

    return price_european(batch, tol, greeks, partial(unit_puts_by, name))


def _fem(batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fem.tensor.refinement import solve_to_tolerance

    return price_by_pde(solve_to_tolerance, batch, tol, greeks)


def _fem_fidelities(problems: list[Problem], zoom: Zoom | None, tol: float, terms: int) -> Fidelities:
    from fom.fem.tensor.fidelities import fidelities

    return fidelities(problems, zoom, tol, terms)


def _adi(batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fd.adaptive.refinement import solve_to_tolerance

    return price_by_pde(solve_to_tolerance, batch, tol, greeks)


def _adi_fidelities(problems: list[Problem], zoom: Zoom | None, tol: float, terms: int) -> Fidelities:
    from fom.fd.adaptive.fixed import fidelities

    return fidelities(problems, zoom, tol, terms)


def _adi_smoothly(level: int, problem: Problem, terms: int) -> Matrix:
    from fom.fd.adaptive.fixed import solve_smoothly

    return solve_smoothly(level, problem, terms)


def _monte_carlo(batch: Batch, tol: float, greeks: bool, seed: int = 0) -> Estimate:
    from fom.montecarlo.estimator import price_by_simulation

    return price_by_simulation(batch, tol, seed)


_FOURIER_TOL = 1e-10
_GRID_TOL = 1e-5
_SIMULATION_TOL = 1e-3

_EARLY = ("American exercise", "Bermudan exercise")
_DATED = ("cash dividends", "barrier times", "a curve")

FORMULA = Method(_lewis, _FOURIER_TOL, can=("Greeks",))  # for the vanilla terms of other prices

# The automatic ones stand in their order of speed.
METHODS = {
    "fourier": FORMULA._replace(is_automatic=True),
    "fem": Method(
        _fem,
        _GRID_TOL,
        can=("Greeks", "a barrier"),
        sharing=Sharing.BY_EQUATION,
        is_automatic=True,
        fidelities=_fem_fidelities,
        cost_safety_factor=2.0,  # a lattice costs several times its estimate where the equation is hard
    ),
    "adi": Method(
        _adi,
        _GRID_TOL,
        can=("Greeks", "a barrier", "transport", *_EARLY, *_DATED),
        sharing=Sharing.BY_EQUATION,
        is_automatic=True,
        fidelities=_adi_fidelities,
        smooth_solver=_adi_smoothly,
    ),
    "mc": Method(_monte_carlo, _SIMULATION_TOL, can=("a barrier", *_DATED), sharing=Sharing.NONE, is_random=True),
    "lewis": FORMULA,
    **{name: Method(partial(_formula, name), _FOURIER_TOL) for name in ("heston", "carr-madan", "cos")},
}


def pricer_of(method: str, seed: int) -> Pricer:
    """The method's pricer, with `seed` if it draws random numbers."""
    pricer: Callable[..., Estimate] = METHODS[method].pricer
    return partial(pricer, seed=seed) if METHODS[method].is_random else pricer


def takes_early_exercise(method: str) -> bool:
    return method == "auto" or set(_EARLY) <= set(METHODS[method].can)


def choose_method(batch: Batch, method: str, greeks: bool, is_transport: bool = False) -> str:
    """For "auto", the fastest that can price the batch. Any other `method` is refused if it cannot.

    `is_transport` says that the drift outruns the noise. Elements of a high degree then ring, and take seconds.
    """
    barrier = batch.option.barrier
    exercise = batch.option.exercise
    if barrier is not None and barrier.knock == "in" and not isinstance(exercise, European):
        raise ValueError(f"No method prices a knock-in barrier with {type(exercise).__name__} exercise.")
    needs = batch.features()
    if greeks:
        needs.append("Greeks")
    if method == "auto":
        if is_transport:
            needs.append("transport")
        return next(name for name, each in METHODS.items() if each.is_automatic and set(needs) <= set(each.can))
    for need in needs:
        if need not in METHODS[method].can:
            raise ValueError(f"method is {method!r}, which does not support {need}. Use 'auto' or 'adi'.")
    return method
