"""The errors of a trained model's Greeks, on stored files of format 1."""

from dataclasses import replace

import numpy as np
import pytest

import rom
from fom import Barrier, Call, DigitalCall, Heston, Market, Option, Put, price
from fom.result import GREEKS
from rom.options.trained.offline.validation import draw
from support import ROOT

MODEL = Heston(v0=0.05, kappa=2.0, theta=0.05, sigma=0.5, rho=-0.6)
MARKET = Market(spot=100.0, rate=0.04, dividend=0.01)


def stored(name):
    return rom.load(ROOT / "tests/rom/options/trained" / name)


def table(greeks):
    return np.array([getattr(greeks, name) for name in GREEKS])


@pytest.mark.parametrize(
    ("file", "payoff", "draws"),
    [
        ("format-1-dmd.npz", Put, 12),
        ("format-1-dmd.npz", DigitalCall, 12),
        ("format-1-neural.npz", Call, 12),
        ("format-1.npz", Call, 4),
        ("format-1-pod-kernel.npz", Put, 3),
    ],
)
def test_errors_cover_the_full_models_greeks_and_are_not_far_above(file, payoff, draws):
    surrogate = stored(file)
    misses = []
    errors = []
    for index in range(draws):
        points = draw(surrogate.spec, (5, index))
        points["maturity"] = points["maturity"][0]  # so that one solve serves the draw
        inputs = surrogate.spec.family.contract(points, payoff)
        found = surrogate.price(*inputs, greeks=True)
        exact = price(*inputs, tol=1e-4, greeks=True)
        misses.append(abs(table(found.greeks) - table(exact.greeks)))
        errors.append(table(found.greek_errors))
    misses = np.hstack(misses)
    errors = np.hstack(errors)
    # The dmd model has three modes and four validation draws, and even its price's error covers only about 90%.
    assert np.mean(misses <= errors, axis=1).min() >= (0.8 if surrogate.reducer == "dmd" else 0.9)
    assert (np.median(errors, axis=1) < 100 * misses.mean(axis=1)).all()


@pytest.mark.parametrize("payoff", [Put, DigitalCall])
def test_an_error_has_the_units_of_its_greek(payoff):
    surrogate = stored("format-1-dmd.npz")
    small, large = (
        surrogate.price(Option(payoff(1.05 * spot), 0.8), MODEL, replace(MARKET, spot=spot), greeks=True)
        for spot in (1.0, 250.0)
    )
    shares = [table(result.greek_errors) / table(result.greeks) for result in (small, large)]
    assert shares[0] == pytest.approx(shares[1], rel=1e-4)


def test_a_knocked_out_options_greeks_have_no_error():
    option = Option(Call(100), 0.8, barrier=Barrier(lower=88))
    found = stored("format-1.npz").price(option, MODEL, replace(MARKET, spot=85), greeks=True)
    assert not table(found.greek_errors).any()


def test_a_greek_that_the_model_does_not_know_has_an_infinite_error():
    surrogate = stored("format-1.npz")
    spec = replace(surrogate.spec, box=dict(surrogate.box) | {"rate": (0.04, 0.04)})
    found = replace(surrogate, spec=spec).price(Option(Call(100), 0.8, barrier=Barrier(85)), MODEL, MARKET, greeks=True)
    assert np.isnan(found.greeks.rate_rho)
    assert [name for name, error in vars(found.greek_errors).items() if error == np.inf] == ["rate_rho"]


@pytest.mark.parametrize("figures", [{}, {"delta": {"mean": np.nan}, "gamma": {"mean": np.inf}}])
def test_without_usable_validation_figures_the_errors_are_larger(figures):
    surrogate = stored("format-1-dmd.npz")
    bare = replace(surrogate, validation={"price": surrogate.validation["price"], **figures})
    usual, cautious = (
        table(model.price(Option(Put(100), 0.8), MODEL, MARKET, greeks=True).greek_errors)
        for model in (surrogate, bare)
    )
    assert np.isfinite(cautious).all() and (cautious >= usual).all()
