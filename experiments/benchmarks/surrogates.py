"""Benchmarks of trained models against the full models and QuantLib, on a surface of 200 prices."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from experiments.benchmarks import quantlib
from experiments.benchmarks.pricing import quantlib_grid, surface_points
from experiments.benchmarks.race import Setup, race
from experiments.reference import reference_case
from experiments.report.tables import Rows
from experiments.training.specs import read_spec, train_in_memory
from fom import Heston, price
from fom.arrays import Vector
from fom.model import PARAMETERS
from rom import Surrogate
from rom.parametric.box import stretch


def trained(setup: Setup, name: str) -> Surrogate:
    """The given model of this built-in's kind, or else the built-in, trained now."""
    spec = read_spec(name)
    given = (model for model in setup.surrogates if (model.contract, model.reducer) == (spec.contract, spec.reducer))
    return next(given, None) or train_in_memory(spec, setup.quick)


def _surface(setup: Setup, name: str, methods: tuple[str, ...]) -> Rows:
    surrogate, (_, model, market) = trained(setup, name), reference_case("american-speed").inputs
    # Spots vary, not strikes: the barrier then keeps its ratio to the strike, and one full solve serves all.
    spots, maturities = surface_points(0.86, 1.25)
    points = vars(model) | {"rate": market.rate, "spot": spots, "maturity": maturities, "barrier": 0.85}
    option, model, market = surrogate.spec.family.contract(points)
    exact = price(option, model, market, tol=1e-3 if setup.quick else 2e-6).value
    reached = float(np.abs(surrogate.price(option, model, market).value - exact).max())

    def full(method: str, tol: float) -> Vector:
        return price(option, model, market, method, tol).value

    contenders: dict[str, Callable[[], Any]] = {surrogate.reducer: lambda: surrogate.price(option, model, market).value}
    for method in methods:
        # The loosest tolerance that is as accurate in fact, since a solver's own estimate is cautious.
        tol = next(
            (
                x
                for x in reached * 2.0 ** np.arange(5, 0, -1)
                if x < 1 and np.abs(full(method, x) - exact).max() <= reached
            ),
            reached,
        )
        contenders[f"{method}, tol {tol:.0e}"] = partial(full, method, tol)
    sets, rng = 10 if setup.quick else 1000, np.random.default_rng(0)
    many = Heston(
        *(
            np.append(vars(model)[n], stretch(rng.random(sets - 1), np.array(surrogate.box[n])))[:, None]
            for n in PARAMETERS
        )
    )
    contenders[f"{surrogate.reducer}, in a batch of {sets:,}"] = lambda: surrogate.price(option, many, market).value[0]
    rows = race(setup, contenders, lambda values: np.abs(values - exact).max(), rounds=11)
    each = rows[-1]["seconds"] = rows[-1]["seconds"] / sets
    if "fourier" not in methods:
        at = np.flatnonzero(spots == spots[np.abs(spots - 1).argmin()])
        peer = quantlib.surface_pricer(option, model, replace(market, spot=spots[at[0]]), quantlib_grid(setup))
        name = "QuantLib, {} steps on {} x {}, one solve a maturity".format(*quantlib_grid(setup))
        rows += race(setup, {name: peer}, lambda values: np.abs(values - exact[at]).max(), rounds=1)
    return [row | {"ratio": row["seconds"] / rows[0]["seconds"], "to_batch": row["seconds"] / each} for row in rows]


def european(setup: Setup) -> Rows:
    """200 European puts for new parameters, against the full models at the same accuracy"""
    return _surface(setup, "european", ("fem", "adi", "fourier"))


def barrier(setup: Setup) -> Rows:
    """200 down-and-out calls for new parameters, against the full models at the same accuracy"""
    return _surface(setup, "down-and-out-call", ("fem", "adi"))


def american(setup: Setup) -> Rows:
    """200 American puts for new parameters, against the full model at the same accuracy"""
    return _surface(setup, "american-put", ("adi",))
