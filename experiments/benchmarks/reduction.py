"""Benchmarks of the full model and its reducers, on the call study."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from experiments.benchmarks.race import Setup, race
from experiments.report.tables import Rows
from experiments.studies.comparison import online_tasks
from experiments.studies.outcome import HEADLINE_MODES
from experiments.studies.spec import read_study
from experiments.timing import alternate
from fom.arrays import Matrix, Vector
from fom.fem.discretise import discretise
from fom.system import backward_euler
from rom.dmd import prepare_dmd
from rom.pod import fit_pod
from rom.reducers import Run, built_in


@cache
def _call_study(quick: bool) -> tuple[Run, Vector]:
    study = read_study("call")
    elements = replace(study.elements, cells=(8, 24)) if quick else study.elements
    full = discretise(study.option, study.model, study.market, elements)
    system = full.system.tabulated(study.times)
    return Run(system, study.times, system.solve(study.times)), full.probe(study.market.spot, study.model.v0).toarray()[
        0
    ]


def _distance(run: Run, states: Matrix) -> float:
    return float(np.linalg.norm(states - run.snapshots) / np.linalg.norm(run.snapshots))


def full_model(setup: Setup) -> Rows:
    """factorisation and steps of the call study, against scipy's default splu"""
    from scipy.sparse.linalg import splu

    run, _ = _call_study(setup.quick)
    contenders = {
        "heston-rom": partial(run.system.solve, run.times),
        "scipy splu": partial(backward_euler, run.system, run.times, lambda matrix: splu(matrix.tocsc()).solve),
    }
    return race(setup, contenders, partial(_distance, run))


def online(setup: Setup) -> Rows:
    """each reduced model of the call study at 8 modes, against the full model"""
    run, output = _call_study(setup.quick)
    tasks: dict[str, Callable[[], Any]] = {"full": partial(run.system.solve, run.times)}
    field, names = np.empty_like(run.snapshots), []
    for name, reducer in built_in().items():
        if model := reducer(run)(HEADLINE_MODES):
            tasks[name], tasks[f"{name} field"] = online_tasks(model, run, output, field)
            names.append(name)
    seconds = {name: time for name, (_, time) in alternate(tasks, 1 if setup.quick else 5).items()}
    return [
        {
            "method": name,
            "fom_seconds": seconds["full"],
            "online_seconds": seconds[name],
            "speedup": seconds["full"] / seconds[name],
            "field_seconds": seconds[f"{name} field"],
            "field_speedup": seconds["full"] / seconds[f"{name} field"],
        }
        for name in names
    ]


def dmd(setup: Setup) -> Rows:
    """exact DMD for 1 to 20 modes, against PyDMD on the full snapshots (error at 8 modes)"""
    from pydmd import DMD

    run, _ = _call_study(setup.quick)
    ranks = range(1, 9 if setup.quick else 21)

    def ours() -> Callable[[], Matrix]:
        fit, _ = prepare_dmd(run.snapshots, run.times)
        return partial([fit(rank) for rank in ranks][7].evaluate, run.times)

    def theirs() -> Callable[[], Matrix]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Input data condition number")
            fitted = [DMD(svd_rank=rank, exact=True, opt=True).fit(run.snapshots) for rank in ranks][7]
        return lambda: fitted.reconstructed_data.real

    return race(setup, {"heston-rom": ours, "PyDMD": theirs}, lambda rebuild: _distance(run, rebuild()), rounds=3)


def pod(setup: Setup) -> Rows:
    """18 POD modes in the mass matrix, against both of pyMOR's methods (error of the projection)"""
    from pymor.algorithms.pod import pod as pymor_pod
    from pymor.core.logger import set_log_levels
    from pymor.operators.numpy import NumpyMatrixOperator

    set_log_levels({"pymor": "ERROR"})
    run, _ = _call_study(setup.quick)
    mass, rank = run.system.mass, 8 if setup.quick else 18
    product = NumpyMatrixOperator(mass)
    vectors = product.source.from_numpy(run.snapshots)

    def theirs(method: str) -> Matrix:
        return pymor_pod(vectors, product=product, modes=rank, rtol=1e-14, method=method)[0].to_numpy()

    contenders: dict[str, Callable[[], Matrix]] = {
        "heston-rom": lambda: fit_pod(run.snapshots, inner_product=mass, rank=rank).modes,
        "pyMOR qr_svd": partial(theirs, "qr_svd"),
        "pyMOR method_of_snapshots": partial(theirs, "method_of_snapshots"),
    }
    return race(setup, contenders, lambda modes: _distance(run, modes @ (modes.T @ (mass @ run.snapshots))), rounds=3)
