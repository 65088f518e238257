"""The pricing methods, what each can price, and the choice among them. Each is imported only when it is used."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fom.batch import Batch
from fom.contracts import European
from fom.pde.sharing import price_by_pde
from fom.result import Estimate

# It takes a batch, a tolerance, and whether Greeks are wanted.
Pricer = Callable[[Batch, float, bool], Estimate]


def _lewis(batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fourier.lewis import price_european

    return price_european(batch, tol, greeks)


def _formula(name: str, batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fourier.formulas import unit_puts_by
    from fom.fourier.lewis import price_european

    return price_european(batch, tol, greeks, partial(unit_puts_by, name))


def _adi(batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fd.adaptive.refinement import solve_to_tolerance

    return price_by_pde(solve_to_tolerance, batch, tol, greeks)


def _fem(batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fem.tensor.refinement import solve_to_tolerance

    return price_by_pde(solve_to_tolerance, batch, tol, greeks)


def _monte_carlo(batch: Batch, tol: float, greeks: bool, seed: int = 0) -> Estimate:
    from fom.montecarlo.estimator import price_by_simulation

    return price_by_simulation(batch, tol, seed)


class Method(NamedTuple):
    pricer: Pricer
    default_tol: float
    can: tuple[str, ...] = ()  # in the words of `Batch.features`


# Each kind of method's default is a tolerance that it reaches in a moment.
_FOURIER_TOL = 1e-10
_GRID_TOL = 1e-5
_SIMULATION_TOL = 1e-3

_EARLY = ("American exercise", "Bermudan exercise")
_DATED = ("cash dividends", "barrier times", "a curve")

METHODS = {
    "fourier": Method(_lewis, _FOURIER_TOL, can=("Greeks",)),
    "adi": Method(_adi, _GRID_TOL, can=("Greeks", "a barrier", "transport", *_EARLY, *_DATED)),
    "fem": Method(_fem, _GRID_TOL, can=("Greeks", "a barrier")),
    "mc": Method(_monte_carlo, _SIMULATION_TOL, can=("a barrier", *_DATED)),
    "lewis": Method(_lewis, _FOURIER_TOL, can=("Greeks",)),
    **{name: Method(partial(_formula, name), _FOURIER_TOL) for name in ("heston", "carr-madan", "cos")},
}
_FASTEST_FIRST = ("fourier", "fem", "adi")


def pricer_of(method: str, seed: int) -> Pricer:
    """The method's pricer, with `seed` if it draws random numbers."""
    return partial(_monte_carlo, seed=seed) if method == "mc" else METHODS[method].pricer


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
        return next(name for name in _FASTEST_FIRST if set(needs) <= set(METHODS[name].can))
    for need in needs:
        if need not in METHODS[method].can:
            raise ValueError(f"method is {method!r}, which does not support {need}. Use 'auto' or 'adi'.")
    return method
