"""What is built from one equation with fixed terms must refuse a curve or a barrier's dates by name."""

from dataclasses import replace

import pytest

import fom
import rom
from fom import American, Barrier, Call, Curve, Heston, Market, Option, Put
from support import ROOT

MODEL = Heston(v0=0.05, kappa=2.0, theta=0.05, sigma=0.5, rho=-0.6)
MARKET = Market(spot=100.0, rate=0.04, dividend=0.01)
KNOCK_OUT = Option(Call(100), 0.8, barrier=Barrier(lower=85))
BOX = {"kappa": (1.5, 3.0)}


def trained(option, model, market):
    surrogate = rom.load(ROOT / "tests/rom/options/trained/format-1.npz")
    assert surrogate.covers(KNOCK_OUT, MODEL, MARKET)
    assert not surrogate.covers(option, model, market)
    return surrogate.price(option, model, market)


def parametrise(option, model, market):
    return fom.parametrise(option, model, market, box=BOX)


def parametrise_american(option, model, market):
    return fom.parametrise_american(replace(option, payoff=Put(100), exercise=American()), model, market, box=BOX)


BUILDERS = [trained, fom.discretise, parametrise, parametrise_american]


@pytest.mark.parametrize("field", ["rate", "dividend"])
@pytest.mark.parametrize("build", BUILDERS)
def test_a_curve_is_refused_by_name(build, field):
    with pytest.raises(ValueError, match=f"{field} is a curve"):
        build(KNOCK_OUT, MODEL, replace(MARKET, **{field: Curve([0.5, 1], [0.01, 0.02])}))


@pytest.mark.parametrize("build", BUILDERS)
def test_barrier_times_are_refused_by_name(build):
    with pytest.raises(ValueError, match="barrier has times"):
        build(replace(KNOCK_OUT, barrier=Barrier(lower=85, times=[0.4, 0.8])), MODEL, MARKET)
