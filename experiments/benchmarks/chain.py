"""A listed chain: American puts on a share that pays cash dividends."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from experiments.benchmarks.pricing import command_megabytes, contract
from experiments.benchmarks.quantlib import grids
from experiments.benchmarks.race import OURS, Contenders, Fixed, Report, Setup, Task, largest_error, race
from experiments.io.files import write_csv
from fom import American, Heston, Market, Option, Put, price
from fom.support.arrays import Vector

_STRIKES = np.linspace(76, 124, 25)
_MATURITIES = np.array([1, 2, 3, 6, 9, 12, 18, 24]) / 12
_DIVIDENDS = tuple((0.125 + 0.25 * quarter, 0.6) for quarter in range(8))
LISTED = Market(spot=100.0, rate=0.05, cash_dividends=_DIVIDENDS)
_TOL = 1e-4
_REFERENCE_TOL = 5e-6
_SEARCH_SECONDS = 450.0  # a setting that is accurate enough takes seconds, and dozens come near it


def strikes_and_maturities() -> tuple[Vector, Vector]:
    """Of each option in the chain."""
    strikes, maturities = np.meshgrid(_STRIKES, _MATURITIES)
    return strikes.ravel(), maturities.ravel()


def chain(setup: Setup) -> Report:
    """200 American puts with quarterly dividends, to 1e-4, against QuantLib without Greeks; its search takes minutes"""
    _, model, _ = contract("american-speed").inputs
    market = LISTED
    strikes, maturities = strikes_and_maturities()
    if setup.quick:
        strikes, maturities = np.array([95.0, 105.0]), np.array([0.25, 0.5])
    ours = partial(price, Option(Put(strikes), maturities, American()), model, market)
    exact = ours(tol=_TOL if setup.quick else _REFERENCE_TOL, workers=2).value

    contracts = [(Option(Put(strike), years, American()), model, market) for strike, years in zip(strikes, maturities)]
    contenders: Contenders = {
        OURS: Fixed(partial(ours, tol=_TOL), f"tol {_TOL:g}"),
        f"{OURS}, two threads": Fixed(partial(ours, tol=_TOL, workers=2), f"tol {_TOL:g}"),
        f"{OURS}, all Greeks": Fixed(partial(ours, tol=_TOL, greeks=True), f"tol {_TOL:g}"),
        "QuantLib": grids.price_ladders(contracts),
    }
    report = race(setup, Task("chain", largest_error(exact, strikes), _TOL, _SEARCH_SECONDS), contenders)
    if setup.quick:
        return report
    rows = [dict(row) for row in report.rows]
    for row in rows:
        row["quantlib_over_it"] = rows[-1]["seconds"] / row["seconds"]
        if row["contender"] == f"{OURS}, two threads":
            row["peak_megabytes"] = _megabytes(model, market, strikes, maturities)
    return report._replace(rows=rows)


def _megabytes(model: Heston, market: Market, strikes: Vector, maturities: Vector) -> float:
    """Of the command that prices the chain as a book, with Greeks."""
    shared = {"payoff": "put", "exercise": "american", "spot": market.spot, "rate": market.rate, **vars(model)}
    shared["cash_dividends"] = " ".join(f"{time}:{amount}" for time, amount in market.cash_dividends)
    rows = [{**shared, "strike": strike, "maturity": maturity} for strike, maturity in zip(strikes, maturities)]
    with tempfile.TemporaryDirectory() as folder:
        book = Path(folder, "chain.csv")
        write_csv(book, rows)
        return command_megabytes("price", str(book), f"--tol={_TOL}", "--greeks", "--workers=2")
