"""Benchmarks of calibration."""

import warnings
from typing import Any

import numpy as np

from experiments.benchmarks import quantlib
from experiments.benchmarks.race import Setup, race
from experiments.benchmarks.surrogates import trained
from experiments.calibration.fit import calibrate
from experiments.calibration.reading import read_quotes
from experiments.calibration.residuals import model_vols
from experiments.report.tables import Rows
from fom import American, Heston, Market, Option, Put, implied_vol, price

_MADE_UP = Heston(v0=0.06, kappa=2.2, theta=0.09, sigma=0.6, rho=-0.65)
_MARKET: dict[str, Any] = {"spot": 100.0, "rate": 0.04, "dividend": 0.01}


def _grid(strikes: int, days: list[int]) -> dict[str, Any]:
    strike, maturity = np.meshgrid(np.linspace(80, 120, strikes), np.array(days) / 365)
    return {"strike": strike.ravel(), "maturity": maturity.ravel()}


def european(setup: Setup) -> Rows:
    """one fit to vols from QuantLib's usual starting point; the quotes are made up unless --quotes gives a file"""
    grid = _grid(13, [21, 49, 91, 182, 273, 365, 546, 730])
    option, market = Option(Put(grid["strike"]), grid["maturity"]), Market(**_MARKET)
    vols = implied_vol(price(option, _MADE_UP, market).value, option, market)
    vols += np.random.default_rng(0).normal(0, 0.003, len(vols))
    quotes = read_quotes(setup.quotes or grid | _MARKET | {"implied_vol": vols})
    if quotes.american.any():
        raise ValueError(f"{setup.quotes}: this benchmark takes European quotes only.")
    start = Heston(v0=0.1, kappa=1.0, theta=0.1, sigma=0.5, rho=-0.5)
    ours = {"heston-rom": lambda: calibrate(quotes, weights="equal", start=start).model}

    def rmse(model: Heston) -> float:
        return np.sqrt(np.mean((model_vols(quotes, np.array(list(vars(model).values())))[0] - quotes.vol) ** 2))

    own = {"heston-rom, from its own starting points": lambda: calibrate(quotes, weights="equal").model}
    return race(setup, ours | own | {"QuantLib": quantlib.calibrator(quotes, start)}, rmse)


def american(setup: Setup) -> Rows:
    """a fit to 100 American puts, its check included; the error is the rms of repricing, over the strike"""
    grid, market = _grid(5 if setup.quick else 20, [50, 100, 200, 365, 550]), Market(**_MARKET)
    option = Option(Put(grid["strike"]), grid["maturity"], American())
    tol = 1e-4 if setup.quick else 3e-6
    prices = price(option, _MADE_UP, market, tol=tol).value
    quotes = read_quotes(grid | _MARKET | {"price": prices}, payoff="put", exercise="american")
    models = [trained(setup, "american-put")]
    contenders = {"trained model": lambda: calibrate(quotes, surrogates=models), "adi": lambda: calibrate(quotes)}

    def rms(fit: Any) -> float:
        return np.sqrt(np.mean(((price(option, fit.model, market, tol=tol).value - prices) / grid["strike"]) ** 2))

    with warnings.catch_warnings(action="ignore" if setup.quick else None):
        return race(setup, contenders, rms)
