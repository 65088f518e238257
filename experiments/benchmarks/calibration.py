"""The fit to European vols, against QuantLib's."""

from functools import partial
from typing import Any

import numpy as np

from experiments.benchmarks.quantlib.fourier import calibration_ladders
from experiments.benchmarks.race import OURS, Contenders, Fixed, Report, Setup, Task, race
from experiments.calibration.fit import Fit, calibrate
from experiments.calibration.residuals import model_vols
from experiments.quotes.meaning import read_quotes
from fom import Heston, Market, Option, Put, implied_vol, price

_MADE_UP = Heston(v0=0.06, kappa=2.2, theta=0.09, sigma=0.6, rho=-0.65)
_MARKET: dict[str, Any] = {"spot": 100.0, "rate": 0.04, "dividend": 0.01}
_VOL_NOISE = 0.003  # the deviation of the made-up vols from the model's, so that no fit is exact
_START = Heston(v0=0.1, kappa=1.0, theta=0.1, sigma=0.5, rho=-0.5)  # as in QuantLib's own test of the DAX surface
# Two fits are at the same minimum if their sums of squared vol errors agree to this fraction.
_SAME_MINIMUM = 1e-4
_SEARCH_SECONDS = 30.0


def _grid(strikes: int, days: list[int]) -> dict[str, Any]:
    strike, maturity = np.meshgrid(np.linspace(80, 120, strikes), np.array(days) / 365)
    return {"strike": strike.ravel(), "maturity": maturity.ravel()}


def european(setup: Setup) -> Report:
    """one fit to vols, made up unless --quotes gives them; the error is the squares' relative excess over the least"""
    grid = _grid(3, [91, 365, 730]) if setup.quick else _grid(13, [21, 49, 91, 182, 273, 365, 546, 730])
    option = Option(Put(grid["strike"]), grid["maturity"])
    market = Market(**_MARKET)
    vols = implied_vol(price(option, _MADE_UP, market).value, option, market)
    vols += np.random.default_rng(0).normal(0, _VOL_NOISE, len(vols))
    quotes = read_quotes(setup.quotes or grid | _MARKET | {"implied_vol": vols})
    if quotes.needs_grid.any():
        raise ValueError(f"{setup.quotes}: this benchmark takes European quotes only.")

    def squares(answer: Fit | Heston) -> float:
        """By accurate prices, whichever prices the fit itself used."""
        model = answer.model if isinstance(answer, Fit) else answer
        fitted_vols = model_vols(quotes, np.array(list(vars(model).values()))).vols
        return float(np.sum((fitted_vols - quotes.vol) ** 2))

    unaided = partial(calibrate, quotes, weights="equal")
    started = partial(unaided, start=_START)
    least = min(squares(unaided()), squares(started()))
    contenders: Contenders = {
        OURS: Fixed(unaided, "no start given"),
        f"{OURS}, from the start": Fixed(started, "QuantLib's start"),
        "QuantLib, from the start": calibration_ladders(quotes, _START),
    }
    task = Task(f"{len(quotes)} vols", lambda answer: squares(answer) / least - 1, _SAME_MINIMUM, _SEARCH_SECONDS)
    return race(setup, task, contenders)
