"""Trades under many scenarios: `rom.revalue` against the full model and QuantLib, and `risk` on a book."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.coverage.draws import FACTORS, SHIFTS, under, usual_moves
from experiments.benchmarks.pricing import command_megabytes
from experiments.benchmarks.quantlib import grids
from experiments.benchmarks.race import Report, Setup, largest_error
from experiments.benchmarks.search import cheapest
from experiments.io.files import write_csv
from experiments.timing import alternate, timed
from fom import American, Barrier, Bermudan, Call, Curve, Heston, Market, Option, Put, Result, price
from fom.batch import Batch, flatten
from fom.support.arrays import Vector
from rom import revalue

_TOL = 1e-4
_REFERENCE_TOL = 1e-5
_MODEL = Heston(v0=0.04, kappa=2.0, theta=0.05, sigma=0.5, rho=-0.7)
_WIDE = 3.0  # times the usual spreads
_STANDARD_BOX = {"v0": (0.01, 0.25), "kappa": (0.5, 5), "theta": (0.02, 0.25), "sigma": (0.1, 1), "rho": (-0.9, 0)}

_MONTHS = tuple((month + 1) / 12 for month in range(12))
_DIVIDENDS = tuple((0.125 + 0.25 * quarter, 0.6) for quarter in range(4))
_FLAT = Market(spot=100.0, rate=0.04)
_LISTED = Market(spot=100.0, rate=Curve((0.5, 1, 2), (0.045, 0.04, 0.035)), cash_dividends=_DIVIDENDS)
_HIGH_DIVIDENDS = Market(100.0, _LISTED.rate, cash_dividends=tuple((time, 1.5) for time, _ in _DIVIDENDS))
_TRADES = {
    "American put at 100": (Option(Put(100.0), 1.0, American()), _LISTED),
    "American put at 125": (Option(Put(125.0), 1.0, American()), _LISTED),
    "American call at 95": (Option(Call(95.0), 1.0, American()), _HIGH_DIVIDENDS),
    "Bermudan put at 105": (Option(Put(105.0), 1.0, Bermudan(_MONTHS)), _FLAT),
    "down-and-out call": (Option(Call(100.0), 1.0, barrier=Barrier(lower=90.0)), _FLAT),
    "up-and-out call": (Option(Call(100.0), 1.0, barrier=Barrier(upper=130.0)), _FLAT),
    "monthly down-and-out call": (Option(Call(100.0), 1.0, barrier=Barrier(lower=90.0, times=_MONTHS)), _FLAT),
}


class _Sizes(NamedTuple):
    scenarios: int = 10_000
    checked: int = 500  # against finer solves
    extreme: int = 50  # of those
    timed_in_full: int = 150
    timed_by_quantlib: int = 4
    search_seconds: float = 9.0


_QUICK = _Sizes(scenarios=600, checked=3, extreme=1, timed_in_full=2, timed_by_quantlib=1, search_seconds=0.1)


def usual(setup: Setup) -> Report:
    """seven trades under 10,000 and 100,000 scenarios, to 1e-4; price and QuantLib are timed on a sample and scaled"""
    sizes = _QUICK if setup.quick else _Sizes()
    rows = []
    for name in _names(setup):
        batch, remoteness = _under_scenarios(name, sizes.scenarios)
        more, _ = _under_scenarios(name, 10 * sizes.scenarios)
        sample = batch.take(np.arange(sizes.timed_in_full))
        runs = {"ours": _run(revalue, batch), "more": _run(revalue, more), "full": _run(price, sample)}
        found = alternate(runs, rounds=1 if setup.quick else 3)
        result, seconds = found["ours"]
        _, more_seconds = found["more"]
        _, sample_seconds = found["full"]
        full_seconds = sample_seconds * batch.size / sample.size
        speeds = {
            "seconds": seconds,
            "speedup": full_seconds / seconds,
            **_against_quantlib(batch, sizes, seconds),
            "tenfold_seconds": more_seconds,
            "tenfold_speedup": 10 * full_seconds / more_seconds,
        }
        rows.append({"trade": name} | speeds | _judged(batch, result, remoteness, sizes))
    return Report(rows)


def wide(setup: Setup) -> Report:
    """the same with spreads three times as wide; price is timed on a sample and scaled"""
    sizes = _QUICK._replace(scenarios=4) if setup.quick else _Sizes(checked=200, timed_in_full=400)
    rows = []
    for name in _names(setup):
        batch, remoteness = _under_scenarios(name, sizes.scenarios, _WIDE)
        sample = batch.take(np.arange(sizes.timed_in_full))
        _run(revalue, _under_scenarios(name, min(sizes.scenarios, _QUICK.scenarios))[0])()  # compiles
        result, seconds = timed(_run(revalue, batch))
        _, sample_seconds = timed(_run(price, sample))
        speeds = {"seconds": seconds, "speedup": sample_seconds * batch.size / sample.size / seconds}
        rows.append({"trade": name} | speeds | _judged(batch, result, remoteness, sizes))
    return Report(rows)


def few(setup: Setup) -> Report:
    """what revalue loses against price, on 20 scenarios, and on more that are scattered over the standard box"""
    rows = []
    for name in _names(setup):
        option, market = _TRADES[name]
        batches = {"20 scenarios": _under_scenarios(name, 2 if setup.quick else 20)[0]}
        if not setup.quick:
            random = np.random.default_rng(0)
            model = Heston(**{field: random.uniform(*ends, 500) for field, ends in _STANDARD_BOX.items()})
            scattered = Market(random.uniform(70, 130, 500), random.uniform(0, 0.08, 500), 0.0, market.cash_dividends)
            batches["500 scattered"], _ = flatten(option, model, scattered)
        for task, batch in batches.items():
            found = alternate({"ours": _run(revalue, batch), "full": _run(price, batch)}, 5 if batch.size < 100 else 1)
            (result, seconds), (_, full_seconds) = found.values()
            speeds = {"seconds": seconds, "time_ratio": seconds / full_seconds}
            rows.append({"trade": name, "task": task} | speeds | {"reduced": np.mean(result.method == "reduced")})
    return Report(rows)


def risk(setup: Setup) -> Report:
    """the command on 100 mixed trades under 10,000 scenarios, on two workers"""
    trades, scenarios = (2, 5) if setup.quick else (100, 10_000)
    moves = usual_moves(np.random.default_rng(0), scenarios)
    columns = {f"{name}_factor": np.exp(moves[name]) for name in FACTORS}
    columns |= {f"{name}_shift": moves[name] for name in SHIFTS}
    with tempfile.TemporaryDirectory() as folder:
        book = Path(folder, "book.csv")
        table = Path(folder, "scenarios.csv")
        write_csv(book, list(_mixed_book(trades)))
        write_csv(table, [dict(zip(columns, row)) for row in zip(*columns.values())])
        command = partial(command_megabytes, "risk", str(book), str(table), "--workers=2", f"--out={folder}", workers=2)
        megabytes, seconds = timed(command)
    return Report([{"trades": trades, "scenarios": scenarios, "seconds": seconds, "peak_megabytes": megabytes}])


def _names(setup: Setup) -> list[str]:
    return list(_TRADES)[:1] if setup.quick else list(_TRADES)


def _run(function: Any, batch: Batch) -> Any:
    return partial(function, batch.option, batch.model, batch.market, tol=_TOL, workers=1)


def _under_scenarios(name: str, count: int, width: float = 1.0) -> tuple[Batch, Vector]:
    """The trade, and each scenario's squared distance from today in deviations."""
    option, market = _TRADES[name]
    moves = usual_moves(np.random.default_rng(0), count, width)
    remoteness = np.sum([(moves[field] / spread) ** 2 for field, spread in (FACTORS | SHIFTS).items()], axis=0)
    return under(moves, option, _MODEL, market), remoteness


def _judged(batch: Batch, result: Result, remoteness: Vector, sizes: _Sizes) -> dict[str, Any]:
    """Against finer full solves of the most extreme scenarios, and of others at random."""
    extreme = np.argsort(-remoteness)[: sizes.extreme]
    others = np.setdiff1d(np.arange(batch.size), extreme)[: sizes.checked - sizes.extreme]
    rows = np.concatenate([extreme, others])
    checked = batch.take(rows)
    finer = price(checked.option, checked.model, checked.market, tol=_REFERENCE_TOL, workers=2)
    misses = np.abs(result.value[rows] - finer.value)
    return {
        "converged": f"{np.mean(result.converged):.2%}",
        "in_full": int(np.sum(np.isin(np.broadcast_to(result.method, batch.size), ["adi", "fem"]))),
        "error": float(np.max(misses[result.converged[rows]] / batch.option.payoff.scale)),
        "covered": f"{np.mean(misses <= result.error[rows]):.1%}",
    }


def _against_quantlib(batch: Batch, sizes: _Sizes, seconds: float) -> dict[str, Any]:
    """At the cheapest setting that meets the tolerance on a few scenarios. It has no grid for a barrier's dates."""
    if "barrier times" in batch.features():
        return {"quantlib_speedup": None, "its_search": None}
    contracts = [(one.option, one.model, one.market) for one in map(batch.row, range(sizes.timed_by_quantlib))]
    exact = np.array([price(*contract, tol=_REFERENCE_TOL).value for contract in contracts])
    judge = largest_error(exact, batch.option.payoff.scale)
    search = cheapest(grids.price_ladders(contracts), judge, _TOL, sizes.search_seconds)
    outcome = "missed" if not search.met else "complete" if search.complete else "cut off"
    return {"quantlib_speedup": search.chosen.seconds * batch.size / len(contracts) / seconds, "its_search": outcome}


def _mixed_book(count: int) -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(0)
    listed = {"exercise": "american", "cash_dividends": " ".join(f"{time}:{cash}" for time, cash in _DIVIDENDS)}
    kinds: list[dict[str, Any]] = [
        {"payoff": "put", **listed},
        {"payoff": "call", **listed},
        {"payoff": "put", "exercise": "american"},
        {"payoff": "put", "exercise": "bermudan", "exercise_count": 6},
        {"payoff": "call", "lower_barrier": 85},
        {"payoff": "put", "upper_barrier": 115, "barrier_count": 12},
        {"payoff": "put", "lower_barrier": 80, "knock": "in"},
        {"payoff": "call"},
    ]
    blank = {column: "" for kind in kinds for column in kind}
    for trade in range(count):
        terms = {"strike": round(random.uniform(80, 120), 1), "maturity": round(random.uniform(0.25, 2), 2)}
        market = {"spot": _FLAT.spot, "rate": _FLAT.rate, **vars(_MODEL)}
        yield blank | kinds[trade % len(kinds)] | terms | market | {"quantity": int(random.integers(-50, 50))}
