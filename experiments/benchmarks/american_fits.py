"""Fits to a listed chain: American options on a share that pays cash dividends."""

import statistics
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.chain import LISTED, strikes_and_maturities
from experiments.benchmarks.race import Fixed, Report, Setup, Task, joined, race
from experiments.calibration.fit import Fit, calibrate
from experiments.quotes.meaning import read_quotes
from experiments.quotes.quotes import Quotes
from fom import American, Call, Heston, Option, Put, price
from fom.support.arrays import Vector

_TOL = 1e-4  # of the pricing that a fit is timed against
_QUOTE_TOL = 1e-5  # such prices are typically within 1e-6
_REPRICED = 5e-5  # the rms over the strike that a fit has to reach
_RECOVERED = 0.01  # of each parameter
_MODELS = {
    "usual": Heston(v0=0.05, kappa=2.0, theta=0.07, sigma=0.6, rho=-0.65),
    "steep": Heston(v0=0.03, kappa=6.0, theta=0.06, sigma=1.6, rho=-0.8),
}
_BOX = {"v0": (0.01, 0.25), "kappa": (0.5, 10.0), "theta": (0.02, 0.25), "sigma": (0.1, 2.0), "rho": (-0.9, -0.1)}
_RANDOM_MODELS = 50
_QUICK_ROWS = [10, 14, 60, 64, 85, 89]  # near the money, at three short maturities


class _Chain(NamedTuple):
    strikes: Vector
    maturities: Vector
    is_call: Vector

    @classmethod
    def of(cls, setup: Setup, out_of_the_money: bool) -> "_Chain":
        """All puts, or else calls above the spot."""
        rows = _QUICK_ROWS if setup.quick else slice(None)
        strikes, maturities = (each[rows] for each in strikes_and_maturities())
        return cls(strikes, maturities, out_of_the_money & (strikes > LISTED.spot))

    def prices(self, model: Heston, tol: float, workers: int | None = None) -> Vector:
        found = np.empty(len(self.strikes))
        for payoff, rows in ((Call, self.is_call), (Put, ~self.is_call)):
            if rows.any():
                option = Option(payoff(self.strikes[rows]), self.maturities[rows], American())
                found[rows] = price(option, model, LISTED, tol=tol, workers=workers).value
        return found

    def exact_prices(self, setup: Setup, model: Heston) -> Vector:
        return self.prices(model, _TOL if setup.quick else _QUOTE_TOL, workers=2)

    def quotes(self, prices: Vector) -> Quotes:
        terms = {"strike": self.strikes, "maturity": self.maturities, "payoff": np.where(self.is_call, "call", "put")}
        market: dict[str, Any] = {"spot": LISTED.spot, "rate": LISTED.rate}
        return read_quotes(terms | {"price": prices}, exercise="american", dividends=LISTED.cash_dividends, **market)


def speed(setup: Setup) -> Report:
    """200 American quotes with quarterly dividends, against pricing them once; the error is an rms over the strike"""
    tasks = [(name, out_of_the_money) for name in _MODELS for out_of_the_money in (False, True)]
    with warnings.catch_warnings(action="ignore" if setup.quick else None):
        return joined([_race(setup, *task) for task in (tasks[:1] if setup.quick else tasks)])


def _race(setup: Setup, name: str, out_of_the_money: bool) -> Report:
    chain = _Chain.of(setup, out_of_the_money)
    exact = chain.exact_prices(setup, _MODELS[name])

    def rms(answer: Fit | Vector) -> float:
        prices = chain.exact_prices(setup, answer.model) if isinstance(answer, Fit) else answer
        return float(np.sqrt(np.mean(((prices - exact) / chain.strikes) ** 2)))

    contenders = {
        "pricing once": Fixed(partial(chain.prices, _MODELS[name], _TOL), f"tol {_TOL:g}"),
        "reading and fitting": Fixed(lambda: calibrate(chain.quotes(exact)), "no start given"),
    }
    title = f"{name}, {'calls and puts' if out_of_the_money else 'puts'}"
    return race(setup, Task(title, rms, _REPRICED), contenders)


def recovery(setup: Setup) -> Report:
    """how many random models come back within 1% from their prices of that chain; the error is the worst parameter's"""
    random = np.random.default_rng(0)
    misses = []  # for each model, the largest relative error of a parameter
    seconds = []
    for draw in range(1 if setup.quick else _RANDOM_MODELS):
        model = Heston(**{name: random.uniform(*ends) for name, ends in _BOX.items()})
        chain = _Chain.of(setup, out_of_the_money=draw % 2 == 1)
        with warnings.catch_warnings(action="ignore"):
            fit = calibrate(chain.quotes(chain.exact_prices(setup, model)))
        misses.append(max(abs(getattr(fit.model, name) / value - 1) for name, value in vars(model).items()))
        seconds.append(fit.seconds)
    counts = {"models": len(misses), "recovered": sum(miss <= _RECOVERED for miss in misses)}
    errors = {"median_error": statistics.median(misses), "worst_error": max(misses)}
    return Report([counts | errors | {"median_seconds": statistics.median(seconds), "worst_seconds": max(seconds)}])
