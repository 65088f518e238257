"""A new method and a new parameter of the model, each added here and nowhere else."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from fom import Barrier, Call, Heston, Market, Option, Put, price
from fom.batch import flatten
from fom.methods import METHODS, Method, Sharing
from fom.pde.fidelities import Coarse, Fidelities, Fine
from fom.pde.sharing import count_equations, price_by_pde
from fom.planning import plan
from fom.result import Estimate
from rom import revalue
from rom.options.scenarios.family import Family

KNOCK_OUT = Option(Call(100.0), 1.0, barrier=Barrier(lower=50.0))
ERROR = 1e-7


@dataclass(frozen=True)
class Tilted(Heston):
    tilt: float = 0.0


def toy_price(spot, v0, kappa, tilt):
    """For a strike of 1. It solves no equation, but is smooth in all four."""
    return 0.1 * spot * (1 + v0) * np.exp(tilt) / (1 + kappa)


@pytest.fixture
def solves(monkeypatch):
    """Declares the method "toy", and lists the problems that it solves."""
    solves = []

    def solve(problem, tol, terms, bias=0.0):
        solves.append(problem)
        values = toy_price(problem.spots, problem.variances, problem.model.kappa, problem.model.tilt)[None] + bias
        return Estimate(values, np.full(values.shape, ERROR))

    def fidelities(problems, zoom, tol, terms):
        coarse = Coarse(lambda problem: solve(problem, tol, terms, bias=1e-2).values, cost=0.1)
        return Fidelities([Fine(partial(solve, tol=tol, terms=terms), cost=1.0)], [coarse])

    toy = Method(partial(price_by_pde, solve), 1e-5, ("a barrier",), Sharing.BY_EQUATION, fidelities=fidelities)
    monkeypatch.setitem(METHODS, "toy", toy)
    return solves


def test_price_uses_a_new_method_and_solves_once_for_each_value_of_a_new_parameter(solves):
    v0 = np.array([0.02, 0.04, 0.09])
    tilt = np.array([[0.0], [0.3]])
    result = price(KNOCK_OUT, Tilted(v0, 2.0, 0.05, 0.5, -0.7, tilt), Market(110.0), "toy")
    assert result.method == "toy" and result.converged.all()
    assert result.value == pytest.approx(100 * toy_price(1.1, v0, 2.0, tilt))
    assert sorted(problem.model.tilt for problem in solves) == [0.0, 0.3]


def test_revalue_reduces_a_new_method_over_a_new_parameter(solves):
    spot, kappa, tilt = np.random.default_rng(0).uniform([90, 1, -0.2], [110, 3, 0.2], (1000, 3)).T
    result = revalue(KNOCK_OUT, Tilted(0.04, kappa, 0.05, 0.5, -0.7, tilt), Market(spot), "toy", tol=1e-4)
    assert np.mean(result.method == "reduced") > 0.95
    assert len(solves) < 200
    assert result.value == pytest.approx(100 * toy_price(spot / 100, 0.04, kappa, tilt), abs=1e-2)


def test_a_new_method_is_refused_what_it_does_not_declare_and_tells_how_it_shares(solves):
    inputs = KNOCK_OUT, Tilted(0.04, 2.0, 0.05, 0.5, -0.7), Market(100.0)
    with pytest.raises(ValueError, match="does not support Greeks"):
        price(*inputs, "toy", greeks=True)
    (part,) = plan(flatten(*inputs)[0], "toy", greeks=False)
    assert part.sharing is Sharing.BY_EQUATION


def test_rows_that_differ_only_in_a_new_parameter_share_nothing(monkeypatch):
    from fom.fourier import lewis

    model = Tilted(0.04, 2.0, 0.05, 0.5, -0.7, tilt=np.array([0.0, 0.1, 0.1, 0.2]))
    batch, _ = flatten(KNOCK_OUT, model, Market(100.0))
    assert count_equations(batch) == Family(batch, np.ones(4)).equation_count == 3

    laws, integrals = [], lewis.integrals
    monkeypatch.setattr(lewis, "integrals", lambda rows, *others: laws.append(len(rows)) or integrals(rows, *others))
    price(Option(Put(100.0), 1.0), model, Market(100.0))
    assert laws == [3]
