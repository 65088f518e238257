"""Benchmarks of trained models against our full models and QuantLib, on surfaces of 200 prices."""

from functools import partial

import numpy as np

from experiments.benchmarks.pricing import surface_points
from experiments.benchmarks.quantlib.fourier import price_ladders
from experiments.benchmarks.quantlib.surfaces import surface_ladders
from experiments.benchmarks.race import OURS, Contenders, Fixed, Report, Setup, Task, largest_error, race, summarised
from experiments.benchmarks.search import Ladder, Setting
from experiments.reference import Inputs
from experiments.training.specs import read_spec, train_in_memory
from fom import Heston, Result, price
from fom.model import PARAMETERS
from fom.support.arrays import Vector
from fom.systems.box import stretch
from rom import Surrogate

_SETS = 5
_BATCH = 1000
_BARRIER = 0.85
_SPOTS = (0.86, 1.25)
# From far above any accuracy that is asked for, since a solver's own estimate of its error is cautious.
_TOLERANCES = tuple(0.1 / 2**halvings for halvings in range(20))
_REFERENCE_MARGIN = 10  # how many times finer than the trained model the true prices are
_ROUNDING = 1.01  # a batch sums in another order, and is as accurate for all that
_SEARCH_SECONDS = 9.0


def trained(setup: Setup, name: str) -> Surrogate:
    """The given model of this built-in's kind, or else the built-in, trained now."""
    spec = read_spec(name)
    given = (model for model in setup.surrogates if (model.contract, model.reducer) == (spec.contract, spec.reducer))
    return next(given, None) or train_in_memory(spec, setup.quick)


def _draws(surrogate: Surrogate, count: int) -> dict[str, Vector]:
    """Models and rates from the whole of the trained box, the same in every run."""
    names = (*PARAMETERS, "rate", "dividend")
    uniform = np.random.default_rng(0).random((count, len(names)))
    return {name: stretch(column, np.array(surrogate.box[name])) for name, column in zip(names, uniform.T)}


def _reference(setup: Setup, surrogate: Surrogate, inputs: Inputs) -> Result:
    if setup.quick:
        return price(*inputs, tol=1e-3)
    usual = price(*inputs)
    needed = largest_error(usual.value)(surrogate.price(*inputs)) / _REFERENCE_MARGIN
    at_its_limit = not np.all(usual.converged)
    return usual if at_its_limit or np.max(usual.error) <= needed else price(*inputs, tol=needed)


def _by_tolerance(inputs: Inputs, method: str) -> Ladder:
    return (Setting(f"tol {tol:.2g}", (partial(price, *inputs, method, tol),)) for tol in _TOLERANCES)


def _one_surface(setup: Setup, surrogate: Surrogate, methods: tuple[str, ...], index: int) -> Report:
    """The accuracy is the trained model's own largest error on this surface."""
    family = surrogate.spec.family
    draws = _draws(surrogate, _SETS if setup.quick else _BATCH)
    # Spots vary, not strikes: the barrier then keeps its ratio to the strike, and one full solve serves all.
    spots, maturities = surface_points(*_SPOTS)
    drawn = {name: float(values[index]) for name, values in draws.items()}
    inputs = family.contract(drawn | {"spot": spots, "maturity": maturities, "barrier": _BARRIER})
    option, _, market = inputs
    many = Heston(*(draws[name][:, None] for name in PARAMETERS))

    contenders: Contenders = {
        surrogate.reducer: Fixed(partial(surrogate.price, *inputs)),
        **{f"{OURS}, {method}": [_by_tolerance(inputs, method)] for method in methods},
        "QuantLib": price_ladders(*inputs) if family.is_vanilla else surface_ladders(*inputs),
        f"{surrogate.reducer}, in a batch": Fixed(
            lambda: surrogate.price(option, many, market).value[index], f"{len(many.v0):,} models", len(many.v0)
        ),
    }
    reference = _reference(setup, surrogate, inputs)
    error = largest_error(reference.value)
    reached = error(surrogate.price(*inputs))
    report = race(setup, Task(f"draw {index + 1}", error, _ROUNDING * reached, _SEARCH_SECONDS), contenders)
    first, *others = report.rows
    return report._replace(rows=[{**first, "reference_error": float(np.max(reference.error))}, *others])


def _surfaces(setup: Setup, name: str, methods: tuple[str, ...]) -> Report:
    surrogate = trained(setup, name)
    return summarised([_one_surface(setup, surrogate, methods, index) for index in range(1 if setup.quick else _SETS)])


def european(setup: Setup) -> Report:
    """200 European puts for each of five new parameter sets, against full models that are as accurate"""
    return _surfaces(setup, "european", ("fourier", "fem", "adi"))


def barrier(setup: Setup) -> Report:
    """200 down-and-out calls for each of five new parameter sets, against full models that are as accurate"""
    return _surfaces(setup, "down-and-out-call", ("fem", "adi"))


def american(setup: Setup) -> Report:
    """200 American puts for each of five new parameter sets, against full models that are as accurate"""
    return _surfaces(setup, "american-put", ("adi",))
