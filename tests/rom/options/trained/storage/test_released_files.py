"""Files that releases trained, one for each reducer and format, and the figures that they gave from them."""

from typing import NamedTuple

import numpy as np
import pytest

import rom
from fom import American, Barrier, Call, Heston, Market, Option, Put
from support import ROOT

MODEL = Heston(v0=0.05, kappa=2.0, theta=0.05, sigma=0.5, rho=-0.6)
MARKET = Market(spot=100.0, rate=0.04, dividend=0.01)
STRIKES = np.array([95.0, 110.0])
MATURITY = 0.8


class Released(NamedTuple):
    file: str
    option: Option
    prices: list[float]
    errors: list[float]
    deltas: list[float]
    vegas: list[float]


RELEASED = {
    "pod-galerkin": Released(
        file="format-1.npz",
        option=Option(Call(STRIKES), MATURITY, barrier=Barrier(lower=0.85 * STRIKES)),
        prices=[11.19133338, 2.750169676],
        errors=[0.0385376107, 0.0446224966],
        deltas=[0.7714305881, 0.4930734493],
        vegas=[11.18535446, 7.900575696],
    ),
    "pod-kernel": Released(
        file="format-1-pod-kernel.npz",
        option=Option(Put(STRIKES), MATURITY, American()),
        prices=[4.663839561, 11.98899397],
        errors=[0.06728147388, 0.1155437418],
        deltas=[-0.2616845546, -0.6272268805],
        vegas=[15.58009894, 16.63082028],
    ),
    "dmd": Released(
        file="format-1-dmd.npz",
        option=Option(Put(STRIKES), MATURITY),
        prices=[4.493848979, 11.3395944],
        errors=[0.02896126586, 0.03269667252],
        deltas=[-0.2482336696, -0.565248206],
        vegas=[15.30596883, 17.20245566],
    ),
    "neural": Released(
        file="format-1-neural.npz",
        option=Option(Call(STRIKES), MATURITY),
        prices=[11.4541544, 4.478608191],
        errors=[0.6657531115, 0.7708720239],
        deltas=[0.6916604946, 0.4052893345],
        vegas=[14.71734133, 13.79166068],
    ),
    "neural, format 2": Released(
        file="format-2-neural.npz",
        option=Option(Call(STRIKES), MATURITY),
        prices=[12.15837286, 3.612533009],
        errors=[1.804758436, 2.089720294],
        deltas=[0.6416446351, 0.6335963642],
        vegas=[12.35718458, 16.48608045],
    ),
}


@pytest.mark.parametrize("reducer", RELEASED)
def test_a_released_file_keeps_its_figures(reducer):
    released = RELEASED[reducer]
    model = rom.load(ROOT / "tests/rom/options/trained" / released.file)
    result = model.price(released.option, MODEL, MARKET, greeks=True)
    assert result.method == reducer.split(",")[0]
    assert result.value == pytest.approx(released.prices, rel=1e-7)
    # These are differences of nearly equal numbers, so they show more of another processor's rounding.
    assert result.error == pytest.approx(released.errors, rel=1e-5)
    assert result.greeks.delta == pytest.approx(released.deltas, rel=1e-5)
    assert result.greeks.vega == pytest.approx(released.vegas, rel=1e-5)
