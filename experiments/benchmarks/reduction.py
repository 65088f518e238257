"""Benchmarks of the full model and its reducers, on the call study."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from experiments.benchmarks.race import OURS, Contenders, Fixed, Report, Setup, Task, joined, race
from experiments.benchmarks.search import Setting
from experiments.studies.comparison import choose_reducers, online_tasks
from experiments.studies.outcome import HEADLINE_MODES
from experiments.studies.spec import read_study
from experiments.timing import alternate
from fom.fem.discretise import discretise
from fom.support.arrays import Matrix, Vector
from fom.systems.linear import backward_euler
from rom.learning.dmd.fit import prepare_dmd
from rom.projection.pod import fit_pod
from rom.reducers import Run

# A peer is as accurate as we are if its error is within this factor of ours, or too small to matter to any use.
_AS_ACCURATE = 2.0
_NEGLIGIBLE = 1e-10
# The peers here have few settings, and the search is to try them all.
_SEARCH_SECONDS = 30.0
_ORDERINGS = ("MMD_AT_PLUS_A", "COLAMD", "MMD_ATA")


@cache
def _call_study(quick: bool) -> tuple[Run, Vector]:
    study = read_study("call")
    assert study.elements is not None
    elements = replace(study.elements, cells=(8, 24)) if quick else study.elements
    full = discretise(study.option, study.model, study.market, elements)
    system = full.system.tabulated(study.times)
    output = full.probe(study.market.spot, study.model.v0).toarray()[0]
    return Run(system, study.times, system.solve(study.times)), output


def _distance(run: Run, states: Matrix) -> float:
    return float(np.linalg.norm(states - run.snapshots) / np.linalg.norm(run.snapshots))


def _as_accurate(name: str, error: Callable[[Any], float], ours: Callable[[], Any]) -> Task:
    return Task(name, error, max(_AS_ACCURATE * error(ours()), _NEGLIGIBLE), _SEARCH_SECONDS)


def full_model(setup: Setup) -> Report:
    """factorisation and steps of the call study; we use scipy's splu too, so this shows what its settings are worth"""
    from scipy.sparse.linalg import splu

    run, _ = _call_study(setup.quick)

    def by_scipy(**options: Any) -> Matrix:
        return backward_euler(run.linear, run.times, lambda matrix: splu(matrix.tocsc(), **options).solve)

    pivoting: dict[str, dict[str, Any]] = {
        "no pivoting": {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}},
        "pivoting": {},
    }
    ladders = [
        [Setting(f"{ordering}, {name}", (partial(by_scipy, permc_spec=ordering, **pivoting[name]),))]
        for ordering, name in product(_ORDERINGS, pivoting)
    ]
    ours = partial(run.linear.solve, run.times)
    contenders: Contenders = {
        OURS: Fixed(ours),
        "scipy splu": ladders,
        "scipy splu, untuned": Fixed(by_scipy, "its defaults"),
    }
    return race(setup, _as_accurate("call study", partial(_distance, run), ours), contenders)


def online(setup: Setup) -> Report:
    """each reducer at 8 modes replays the one run that it was built from: no prediction, and no fitting is timed"""
    run, output = _call_study(setup.quick)
    tasks: dict[str, Callable[[], Any]] = {"full": partial(run.linear.solve, run.times)}
    field = np.empty_like(run.snapshots)
    names = []
    for name, reducer in choose_reducers(None).items():
        if model := reducer(run)(HEADLINE_MODES):
            tasks[name], tasks[f"{name} field"] = online_tasks(model, run, output, field)
            names.append(name)
    seconds = {name: time for name, (_, time) in alternate(tasks, 1 if setup.quick else 5).items()}
    rows = [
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
    return Report(rows)


# A fit gives the function that rebuilds the snapshots from its last rank, so that rebuilding is not timed.
Rebuild = Callable[[], Matrix]
# Orthonormal directions that span the snapshots, and the snapshots' coordinates in them.
Compression = Callable[[Matrix], tuple[Matrix, Matrix]]


def _by_qr(snapshots: Matrix) -> tuple[Matrix, Matrix]:
    from scipy.linalg import qr

    return qr(snapshots, mode="economic", check_finite=False)


def _by_sketch(columns: int, snapshots: Matrix) -> tuple[Matrix, Matrix]:
    """A randomised range finder, as in PyDMD's RDMD, but done once for all ranks."""
    directions, _ = _by_qr(snapshots @ np.random.default_rng(0).normal(size=(snapshots.shape[1], columns)))
    return directions, directions.T @ snapshots


def _by_pydmd(snapshots: Matrix, ranks: Sequence[int], compress: Compression | None) -> Rebuild:
    """Like ours, each rank ends with its modes at full size."""
    from pydmd import DMD

    directions, small = (None, snapshots) if compress is None else compress(snapshots)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Input data condition number")
        for rank in ranks:
            fitted = DMD(svd_rank=rank, exact=True, opt=True).fit(small)
            modes = fitted.modes
            if directions is not None:  # one real product, which is quicker than a complex one
                modes = (directions @ np.ascontiguousarray(modes, dtype=complex).view(float)).view(complex)
    return lambda: (modes @ fitted.dynamics).real


def _dmd_race(setup: Setup, name: str, ranks: Sequence[int]) -> Report:
    run, _ = _call_study(setup.quick)

    def ours() -> Rebuild:
        fit, _ = prepare_dmd(run.snapshots, run.times)
        fitted = [fit(rank) for rank in ranks]
        return partial(fitted[-1].evaluate, run.times)

    def theirs(compress: Compression | None) -> Callable[[], Rebuild]:
        return partial(_by_pydmd, run.snapshots, ranks, compress)

    widths = (ranks[-1] + extra for extra in (2, 5, 10, 20, 40))
    ladders = [
        [Setting(f"after one sketch of {width} columns", (theirs(partial(_by_sketch, width)),)) for width in widths],
        [Setting("after one QR", (theirs(_by_qr),))],
        [Setting("on the full snapshots", (theirs(None),))],
    ]
    task = _as_accurate(name, lambda rebuild: _distance(run, rebuild()), ours)
    return race(setup, task, {OURS: Fixed(ours), "PyDMD": ladders})


def dmd(setup: Setup) -> Report:
    """exact DMD of the call study, as one fit and for every rank up to 20; the error is that of the last rank"""
    most = 3 if setup.quick else 20
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the lowest ranks fit badly, and say so
        one = _dmd_race(setup, f"{HEADLINE_MODES} modes", [HEADLINE_MODES])
        return joined([one, _dmd_race(setup, f"1 to {most} modes", range(1, most + 1))])


def _pod_race(setup: Setup, rank: int) -> Report:
    from pymor.algorithms.pod import pod as pymor_pod
    from pymor.core.logger import set_log_levels
    from pymor.operators.numpy import NumpyMatrixOperator

    set_log_levels({"pymor": "ERROR"})
    run, _ = _call_study(setup.quick)
    mass = run.linear.mass
    inner_product = NumpyMatrixOperator(mass)
    vectors = inner_product.source.from_numpy(run.snapshots)

    def ours() -> Matrix:
        return fit_pod(run.snapshots, inner_product=mass, rank=rank).modes

    def theirs(method: str, **options: float) -> Matrix:
        modes, _ = pymor_pod(vectors, product=inner_product, modes=rank, rtol=1e-14, method=method, **options)
        return modes.to_numpy()

    def error(modes: Matrix) -> float:
        return _distance(run, modes @ (modes.T @ (mass @ run.snapshots)))

    checks: dict[str, dict[str, float]] = {"orthogonality unchecked": {"orth_tol": np.inf}, "its defaults": {}}
    ladders = [
        [Setting(f"{method}, {name}", (partial(theirs, method, **checks[name]),))]
        for method, name in product(("method_of_snapshots", "qr_svd"), checks)
    ]
    return race(setup, _as_accurate(f"{rank} modes", error, ours), {OURS: Fixed(ours), "pyMOR": ladders})


def pod(setup: Setup) -> Report:
    """POD of the call study in the mass matrix, at 8 and at 18 modes; the error is that of the projection"""
    return joined([_pod_race(setup, rank) for rank in ((HEADLINE_MODES,) if setup.quick else (HEADLINE_MODES, 18))])
