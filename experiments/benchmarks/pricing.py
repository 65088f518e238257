"""Benchmarks of the full models against QuantLib."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from experiments.benchmarks.quantlib import fourier as quantlib_fourier
from experiments.benchmarks.quantlib import grids
from experiments.benchmarks.race import (
    OURS,
    Contenders,
    Fixed,
    Report,
    Setup,
    Task,
    joined,
    largest_error,
    race,
    summarised,
)
from experiments.benchmarks.search import Ladder, Setting
from experiments.io.files import csv_text, write_text
from experiments.reference import BOOKS, Case, Inputs, reference_case, reference_cases
from experiments.timing import timed
from fom import Call, European, FiniteDifferences, FiniteElements, Option, Result, discretise, price, solve_fd
from fom.support.arrays import Vector

# Rows of the reference books. Each list has a long maturity, or Feller's condition far from met, or both.
FOURIER_MODELS = ("american-speed", "study-call", "case-3", "hard-negative-rate", "hard-fast-reversion")
EUROPEANS = ("study-call", "case-3", "case-5", "hard-negative-rate", "hard-ten-years")
AMERICANS = ("put-at-the-money", "put-at-110", "put-three-months", "put-five-years", "put-feller")
NO_TOUCHES = ("no-touch-benchop", "no-touch-off-centre", "no-touch-narrow", "no-touch-five-years", "no-touch-feller")
BARRIERS = ("down-and-out", "up-and-out", "beside-the-barrier", "down-and-out-five-years", "down-and-out-feller")

_DEFAULT_TOL = 1e-5  # of our methods on grids
_QUICK_ACCURACY = 1e-3
# Enough for QuantLib to reach grids that take it a second or two, and little enough for forty searches in a run.
_GRID_SEARCH_SECONDS = 12.0
_JOINT_SEARCH_SECONDS = 30.0
_BOOK_BOX = {"v0": (0.01, 0.25), "kappa": (0.5, 5), "theta": (0.02, 0.25), "sigma": (0.1, 1), "rho": (-0.9, 0)}
_DEGREES = {"tensor": (3, 4, 5, 6), "triangles": (2, 3)}
_VARIANCE_CELLS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32)


def contract(name: str) -> Case:
    return reference_cases("races").get(name) or reference_case(name)


def surface_points(low: float = 80, high: float = 120) -> tuple[Vector, Vector]:
    """25 strikes at each of 8 maturities."""
    strikes, maturities = np.meshgrid(np.linspace(low, high, 25), [0.125, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0])
    return strikes.ravel(), maturities.ravel()


def fourier(setup: Setup) -> Report:
    """200 European prices under each of five models, to 1e-6 and to our default of 1e-10"""
    strikes, maturities = surface_points()
    option = Option(Call(strikes), maturities)

    def one_race(name: str, accuracy: float) -> Report:
        _, model, market = contract(name).inputs
        inputs = option, model, replace(market, spot=100.0)
        exact = price(*inputs, "cos", 1e-12).value  # another formula than the one that is timed
        contenders: Contenders = {
            OURS: Fixed(partial(price, *inputs, tol=accuracy), f"tol {accuracy:g}"),
            "QuantLib": quantlib_fourier.price_ladders(*inputs),
        }
        return race(setup, Task(name, largest_error(exact, strikes), accuracy), contenders)

    if setup.quick:
        return summarised([one_race(FOURIER_MODELS[0], _QUICK_ACCURACY)])
    return joined([summarised([one_race(name, accuracy) for name in FOURIER_MODELS]) for accuracy in (1e-6, 1e-10)])


def adi(setup: Setup) -> Report:
    """the cost of one node and step of Hundsdorfer-Verwer, on grids of equal size; this is no race to an accuracy"""
    option, model, market = contract("american-speed").inputs
    option = replace(option, exercise=European())
    grid = grids.Grid(20, 40, 20) if setup.quick else grids.Grid(200, 400, 200)
    settings = FiniteDifferences(
        scheme="hundsdorfer-verwer", spot_cells=grid.spots - 1, variance_cells=grid.variances - 1, steps=grid.steps
    )
    contenders = {
        OURS: Fixed(lambda: solve_fd(option, model, market, settings).at(market.spot, model.v0), str(grid)),
        "QuantLib": Fixed(grids.engine_pricer(option, model, market, grid, grids.Stepping()), str(grid)),
    }
    error = largest_error(price(option, model, market).value, option.payoff.scale)
    rows = race(setup, Task("European put", error), contenders).rows
    return Report([{**row, "ns_a_node_and_step": 1e9 * row["seconds"] / np.prod(grid)} for row in rows])


def _each_by(method: str, tol: float, contracts: list[Inputs]) -> Result:
    results = [price(*inputs, method, tol) for inputs in contracts]
    return Result(
        value=np.hstack([result.value for result in results]),
        error=np.hstack([result.error for result in results]),
        method=method,
        converged=np.hstack([result.converged for result in results]),
    )


def _to_accuracy(setup: Setup, names: Sequence[str], methods: Sequence[str], accuracy: float) -> Report:
    """We estimate our own error and pay for that, while the search tells QuantLib which grid is enough."""
    cases = [contract(name) for name in names]
    contracts = [case.inputs for case in cases]
    scales = np.hstack([option.payoff.scale for option, _, _ in contracts])
    error = largest_error(np.array([case.expected for case in cases]), scales)
    if len(names) == 1:
        task = Task(names[0], error, accuracy, _GRID_SEARCH_SECONDS)
    else:
        task = Task(f"all {len(names)} by one setting", error, accuracy, _JOINT_SEARCH_SECONDS)
    ours = {
        f"{OURS}, {method}": Fixed(partial(_each_by, method, accuracy, contracts), f"tol {accuracy:g}")
        for method in methods
    }
    return race(setup, task, {**ours, "QuantLib": grids.price_ladders(contracts)})


def _over_contracts(setup: Setup, names: Sequence[str], methods: Sequence[str], accuracies: Sequence[float]) -> Report:
    """Each contract alone, and then all by one setting, which is nearer to use where the answers are not known."""
    if setup.quick:
        return summarised([_to_accuracy(setup, names[:1], methods, _QUICK_ACCURACY)])
    alone = [summarised([_to_accuracy(setup, [name], methods, accuracy) for name in names]) for accuracy in accuracies]
    return joined([*alone, _to_accuracy(setup, names, methods, _DEFAULT_TOL)])


def american(setup: Setup) -> Report:
    """five American puts, to 1e-4 of the strike and to our default of 1e-5"""
    return _over_contracts(setup, AMERICANS, ("adi",), (1e-4, _DEFAULT_TOL))


def fem(setup: Setup) -> Report:
    """five European options by PDE, to our default of 1e-5 of the strike and to 1e-6"""
    report = _over_contracts(setup, EUROPEANS, ("fem", "adi"), (_DEFAULT_TOL, 1e-6))
    return report if setup.quick else _with_memory(report, "european", "study-call")


def no_touch(setup: Setup) -> Report:
    """five double no-touches, to 1e-4 and to our default of 1e-5"""
    report = _over_contracts(setup, NO_TOUCHES, ("fem", "adi"), (1e-4, _DEFAULT_TOL))
    return report if setup.quick else _with_memory(report, "races", "no-touch-benchop")


def barrier(setup: Setup) -> Report:
    """five calls and puts that knock out, to our default of 1e-5 of the strike"""
    return _over_contracts(setup, BARRIERS, ("fem", "adi"), (_DEFAULT_TOL,))


def _with_memory(report: Report, book: str, name: str) -> Report:
    """The report, with the peak memory of the command that prices one row of a reference book by `fem`."""
    header, *lines = (BOOKS / f"{book}.csv").read_text().splitlines()
    rows = [dict(row) for row in report.rows]
    finest = [row for row in rows if (row["task"], row["contender"]) == (name, f"{OURS}, fem")][-1]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "book.csv")
        write_text(source, "\n".join([header, *(line for line in lines if line.startswith(f"{name},"))]))
        finest["peak_megabytes"] = command_megabytes(
            "price", str(source), "--method=fem", f"--tol={finest['accuracy']}"
        )
    return report._replace(rows=rows)


def elements(setup: Setup) -> Report:
    """our own kinds of element on the study's call: assembly, a sparse LU and the exponential integrator"""
    case = contract("study-call")
    option, model, market = case.inputs

    def solve(settings: FiniteElements) -> float:
        full = discretise(option, model, market, settings)
        return (full.probe(market.spot, model.v0) @ full.system.solve(np.array([option.maturity]))).item()

    def ladder(kind: str, degree: int, across: int) -> Ladder:
        for count in _VARIANCE_CELLS:
            cells = count, across * count
            settings = FiniteElements(elements=kind, degree=degree, cells=cells, integrator="exponential")
            yield Setting(f"degree {degree}, cells {cells}", (partial(solve, settings),))

    # Two or three cells in the spot for each in the variance.
    contenders = {
        kind: [ladder(kind, degree, across) for degree in degrees for across in (2, 3)]
        for kind, degrees in _DEGREES.items()
    }
    accuracy = _QUICK_ACCURACY if setup.quick else 1e-6
    return race(setup, Task("study-call", largest_error(case.expected), accuracy), contenders)


def command_megabytes(*arguments: str, workers: int = 0) -> float:
    """Run the command in a process of its own, and return its peak memory, with that of so many worker processes."""
    script = (
        "import sys, atexit; from experiments.cli import main\n"
        "from experiments.timing import peak_megabytes\n"
        f"atexit.register(lambda: print(peak_megabytes({workers}))); main()"
    )
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def book(setup: Setup) -> Report:
    """the command on a CSV book of European rows, 200 to a parameter set, from start to exit"""
    rng = np.random.default_rng(0)
    rows = []
    header = ["payoff", "spot", "rate", "strike", "maturity", *_BOOK_BOX]
    lowest, highest = zip(*_BOOK_BOX.values())
    points = np.column_stack(surface_points()).tolist()
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "book.csv"), Path(folder, "priced.csv")
        for sets in (1, 2) if setup.quick else (1, 500, 5000):  # the first run is the warm-up
            models = rng.uniform(lowest, highest, (sets, len(_BOOK_BOX))).round(6).tolist()
            trades = (["call", 100, 0.03, *point, *model] for model in models for point in points)
            write_text(source, csv_text([header]) + csv_text(trades))
            megabytes, seconds = timed(partial(command_megabytes, "price", str(source), "--out", str(target)))
            rows.append({"rows": len(points) * sets, "seconds": seconds, "peak_megabytes": megabytes})
    return Report(rows[1:])
