"""Benchmarks of the full models against QuantLib."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks import quantlib
from experiments.benchmarks.race import Setup, race
from experiments.io.files import csv_text, write_text
from experiments.reference import BOOKS, reference_case, reference_cases
from experiments.report.tables import Rows
from experiments.timing import median_seconds, timed
from fom import Call, European, FiniteDifferences, FiniteElements, Option, discretise, price, solve_fd
from fom.arrays import Vector


def surface_points(low: float = 80, high: float = 120) -> tuple[Vector, Vector]:
    """25 strikes at each of 8 maturities."""
    strikes, maturities = np.meshgrid(np.linspace(low, high, 25), [0.125, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0])
    return strikes.ravel(), maturities.ravel()


def fourier(setup: Setup) -> Rows:
    """200 European prices at 1e-10, against QuantLib's fastest Fourier engine that is as accurate"""
    _, model, market = reference_case("american-speed").inputs
    strikes, maturities = surface_points()
    option = Option(Call(strikes), maturities)
    exact = price(option, model, market, "cos", 1e-12).value

    def error(values: Vector) -> float:
        return float(np.max(np.abs(values - exact) / strikes))

    engines = quantlib.fourier_pricers(strikes, maturities, model, market)
    accurate = {name: engine for name, engine in engines.items() if error(engine()) <= 1e-10}
    best = min(accurate, key=lambda name: median_seconds(accurate[name], 1 if setup.quick else 5))
    ours = {"heston-rom": lambda: price(option, model, market, tol=1e-10).value}
    return race(setup, ours | {f"QuantLib, {best}": accurate[best]}, error, rounds=21)


def quantlib_grid(setup: Setup) -> tuple[int, int, int]:
    return (20, 40, 20) if setup.quick else (200, 400, 200)


def adi(setup: Setup) -> Rows:
    """Hundsdorfer-Verwer for a European put on an equal grid: 200 steps on 400 x 200 nodes"""
    option, model, market = reference_case("american-speed").inputs
    option, (steps, spots, variances) = replace(option, exercise=European()), quantlib_grid(setup)
    settings = FiniteDifferences(
        scheme="hundsdorfer-verwer", spot_cells=spots - 1, variance_cells=variances - 1, steps=steps
    )
    contenders: dict[str, Callable[[], Any]] = {
        "heston-rom": lambda: solve_fd(option, model, market, settings).at(market.spot, model.v0),
        "QuantLib": quantlib.pde_pricer(option, model, market, quantlib_grid(setup)),
    }
    exact = price(option, model, market).value
    rows = race(setup, contenders, lambda value: np.abs(value - exact).max() / option.payoff.scale)
    return [row | {"ns_a_node_and_step": 1e9 * row["seconds"] / (steps * spots * variances)} for row in rows]


def to_tolerance(setup: Setup, case_name: str, methods: tuple[str, ...], tol: float) -> Rows:
    case = reference_case(case_name)

    def value_by(method: str) -> float:
        return price(*case.inputs, method, tol).value

    contenders: dict[str, Callable[[], Any]] = {
        **{f"heston-rom, {name}": partial(value_by, name) for name in methods},
        "QuantLib, {} steps on {} x {}".format(*quantlib_grid(setup)): quantlib.pde_pricer(
            *case.inputs, quantlib_grid(setup)
        ),
    }
    return race(setup, contenders, lambda value: np.abs(value - case.expected).max() / case.inputs[0].payoff.scale)


def american(setup: Setup) -> Rows:
    """an American put to 5e-5 of the strike, error estimate included"""
    return to_tolerance(setup, "american-speed", ("adi",), 5e-5)


def _by_elements(setup: Setup, case_name: str) -> Rows:
    book = "european" if case_name in reference_cases("european") else "exotic"
    rows = to_tolerance(setup, case_name, ("fem", "adi"), 1e-6)
    lines = (BOOKS / f"{book}.csv").read_text().splitlines()
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "book.csv")
        write_text(source, "\n".join([lines[0], *(line for line in lines if line.startswith(f"{case_name},"))]))
        megabytes = command_megabytes("price", str(source), "--method=fem", "--tol=1e-6")
    return [{**rows[0], "peak_megabytes": megabytes}, *rows[1:]]


def fem(setup: Setup) -> Rows:
    """the call of the built-in study to 1e-6 of the strike, error estimate included"""
    return _by_elements(setup, "study-call")


def no_touch(setup: Setup) -> Rows:
    """a double no-touch to 1e-6, error estimate included; the reference itself is good to 3e-6"""
    return _by_elements(setup, "double-no-touch-100")


def elements(setup: Setup) -> Rows:
    """kinds of element on the study's call: assembly, a sparse LU and the exponential integrator"""
    (option, model, market), exact, _ = reference_case("study-call")
    kinds = [("tensor", 5, (3, 8)), ("tensor", 3, (6, 20)), ("triangles", 3, (12, 24)), ("triangles", 2, (24, 64))]

    def solve(kind: str, degree: int, cells: tuple[int, int]) -> float:
        settings = FiniteElements(elements=kind, degree=degree, cells=cells, integrator="exponential")
        full = discretise(option, model, market, settings)
        return (full.probe(market.spot, model.v0) @ full.system.solve(np.array([option.maturity]))).item()

    contenders = {"{}, degree {}, cells {}".format(*kind): partial(solve, *kind) for kind in kinds[: 4 - setup.quick]}
    return race(setup, contenders, lambda value: abs(value - exact))


def command_megabytes(*arguments: str) -> float:
    """Run the command in a process of its own, and return that process's peak memory."""
    script = (
        "import sys, atexit; from experiments.cli import main\n"
        "from experiments.timing import peak_megabytes\n"
        "atexit.register(lambda: print(peak_megabytes())); main()"
    )
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def book(setup: Setup) -> Rows:
    """the command on a CSV book of European rows, 200 to a parameter set, from start to exit"""
    rng, rows = np.random.default_rng(0), []
    header = ["payoff", "spot", "rate", "strike", "maturity", "v0", "kappa", "theta", "sigma", "rho"]
    points = np.column_stack(surface_points()).tolist()
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "book.csv"), Path(folder, "priced.csv")
        for sets in (1, 2) if setup.quick else (1, 500, 5000):  # the first run is the warm-up
            models = rng.uniform([0.01, 0.5, 0.02, 0.1, -0.9], [0.25, 5, 0.25, 1, 0], (sets, 5)).round(6).tolist()
            write_text(
                source, csv_text([header]) + csv_text(["call", 100, 0.03, *p, *m] for m in models for p in points)
            )
            megabytes, seconds = timed(partial(command_megabytes, "price", str(source), "--out", str(target)))
            rows.append({"rows": 200 * sets, "seconds": seconds, "peak_megabytes": megabytes})
    return rows[1:]
