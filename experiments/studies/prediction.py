"""Reducers that predict, judged on parameters that they have not seen."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from experiments.studies.measuring import (
    Span,
    Trial,
    Trials,
    Truth,
    as_model,
    checked_coefficients,
    choose,
    output_vector,
)
from experiments.timing import median_seconds, timed
from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import count, instance, number
from fom.support.spacing import in_double
from fom.support.threads import one_thread
from fom.systems.box import Box, Parameters
from fom.systems.linear import LinearSystem
from fom.systems.obstacle import ObstacleSystem
from fom.systems.parametric import ParametricSystem
from fom.systems.terms import is_list_of_terms
from rom.predictors import LINEAR, METHODS, OBSTACLE, Method, Predictor, Reducer, Training
from rom.projection.early_states import solve_to_learn
from rom.running.workers import start_workers

COLUMNS = (
    "method",
    "modes",
    "status",
    "window_error",
    "window_rms",
    "worst_price_error",
    "l2_error",
    "projection_error",
    "offline_seconds",
    "online_seconds",
    "speedup",
    "break_even",
)
MOST_SOLVES = 4096
MOST_MODES = 400
MOST_BYTES = 8 * 2**30  # of memory, for the snapshots of a prediction and for a whole study
_WORTH_WORKERS = 3.0  # seconds of solving, below which starting other processes costs more than it gains
# The ranks that are tried: the first ones, and then a few evenly spaced, by a multiple of the stride.
_FIRST_RANKS = (1, 2, 3, 4, 6, 8, 10, 12, 16)
_LATER_RANKS_FROM = 20
_RANK_STRIDE = 5
_MOST_LATER_RANKS = 10
_QUICK_SECONDS = 0.01  # a call this short is timed again, as one reading is mostly the cost of a cold cache

Full = ParametricSystem | ObstacleSystem | Callable[..., Matrix]


@dataclass(frozen=True, eq=False)
class Prediction:
    """What `predict` returns.

    `rows` has a dictionary for each method and rank tried, with the columns of prediction.csv. A row whose `status` is
    not "ok" has None for each number.
    `largest` holds each method's model with the most modes, by the method's label: a function from parameters, by
    name, to a `rom.ReducedModel`.
    `training` is what the reducers were given: the `system`, `times`, `parameters`, `snapshots` and `solves`.
    `test_parameters` are those at which the models were judged, a dictionary for each set.
    `test_states` holds the full model's state at the last time for each of those, one a column.
    `fom_seconds` is the time of the quickest full solve.
    """

    training: Training
    test_parameters: list[Parameters]
    fom_seconds: float
    rows: list[dict[str, Any]]
    largest: dict[str, Predictor]
    test_states: Matrix


class _FullSolve(NamedTuple):
    snapshots: Matrix
    seconds: float


@one_thread()
def predict(
    system: Full,
    times: Vector,
    *,
    reducers: Iterable[str] | Mapping[str, Reducer | str] | None = None,
    training: int = 16,
    testing: int = 8,
    max_modes: int = 40,
    inner_product: Operator | None = None,
    output: Any = None,
    window: Operator | None = None,
    box: Mapping[str, Sequence[float]] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] = lambda label: None,
) -> Prediction:
    """Let each reducer learn from `training` full solves, and judge it at `testing` fresh parameters.

    `system` is a `ParametricSystem`. Where the equation is not linear, it is the system of `parametrise_american`; or
    a function from parameters, by name, to the snapshots at `times`, and `box` then gives their ranges.
    `reducers` lists built-in names, or maps labels to built-in names and your own reducers. The names are "pod",
    "pod-greedy", "pod-regression", "dmd", "pod-complementarity" for early exercise, and, only if asked for, "krylov".
    A reducer of your own takes the training set, with its `system`, `times`, `parameters` and `snapshots`. It returns a
    function from a rank to a model, which is a function from parameters, by name, to a `rom.ReducedModel`.
    The built-in methods fit their modes to the training set's `solves`: the snapshots, after a few weighted states from
    before the first time if the integrator is exponential. Fit yours to those too, for a fair comparison.
    `training` and `testing` are the numbers of parameter sets, each of which costs one full solve.
    `max_modes` is the highest of the ranks that are tried.
    `inner_product` weighs where errors matter, for the reducers. Errors are still measured in the mass matrix, where
    there is one.
    `output` is a vector, or a row such as a `probe`, that takes a state to its "price"; by default, its mean.
    `window` is a matrix that takes the last state to the values of `window_error`; by default, all its entries.
    `seed` picks the parameters.
    `workers` is the number of processes for the full solves: by default one for each core, if the solves take seconds.
    `scheduler` is the address of a Dask scheduler to send them to instead.
    `progress` is told the name of each stage.

    The result is a `Prediction`, whose `rows` hold the errors and timings.
    """
    linear = system if isinstance(system, ParametricSystem) else None
    ranges = _box_of(system, box)
    obstacle = system if isinstance(system, ObstacleSystem) else None
    methods = choose_methods(reducers, _equation_of(system))
    training = count("training", training, 1, MOST_SOLVES)
    testing = count("testing", testing, 1, MOST_SOLVES)
    max_modes = count("max_modes", max_modes, 1, MOST_MODES)
    seed = count("seed", seed, 0)
    workers = None if workers is None else count("workers", workers)
    if np.ndim(number("times", times)) != 1 or len(times) == 0:
        raise ValueError(f"times has shape {np.shape(times)}, but it must list at least one time.")
    times = in_double(times)
    if obstacle and not (times.shape == obstacle.times.shape and np.allclose(times, obstacle.times)):
        raise ValueError("times differs from system.times, but this system gives its snapshots only at its own steps.")
    training_parameters = ranges.design(training, seed)
    test_parameters = ranges.draw(testing, seed)

    progress("full model")
    tasks = [partial(_solve, system, times, point, solve_to_learn) for point in training_parameters]
    tasks += [partial(_solve, system, times, point, LinearSystem.solve) for point in test_parameters]
    first = tasks[0]()
    dofs = len(first.snapshots)
    _require_room(first.snapshots, len(tasks))
    output = output_vector(output, dofs)
    _require_matrices(dofs, inner_product, window)
    if workers is None and first.seconds * len(tasks) < _WORTH_WORKERS:
        workers = 1
    unsolved = Training(linear, times, training_parameters, [], ranges, max_modes, output, inner_product, obstacle)
    training_snapshots = [first.snapshots]
    fom_seconds = first.seconds
    truths: list[Truth] = []
    with start_workers(workers, scheduler) as pool:
        for solve in _same_size(pool.run(tasks[1:]), dofs):
            fom_seconds = min(fom_seconds, solve.seconds)
            if len(training_snapshots) < training:
                training_snapshots.append(solve.snapshots)
            else:
                mass = _norm(unsolved, test_parameters[len(truths)])
                truths.append(Truth(solve.snapshots, mass, output))
    training_set = replace(unsolved, solves=training_snapshots)
    judge = _Judge(training_set, test_parameters, truths, window, fom_seconds)
    test_states = np.column_stack([truth.final_state for truth in truths])
    prediction = Prediction(training_set, test_parameters, fom_seconds, rows=[], largest={}, test_states=test_states)
    _try_methods(prediction, methods, judge, progress)
    return prediction


def choose_methods(reducers: Iterable[str] | Mapping[str, Reducer | str] | None, has: str | None) -> dict[str, Method]:
    """`has` is the kind of equation that there is besides the snapshots: LINEAR, OBSTACLE or None."""
    possible = {name: method for name, method in METHODS.items() if method.needs in (None, has)}
    if reducers is None:
        return {name: method for name, method in possible.items() if method.by_default}
    methods = {}
    for name, chosen in choose(reducers, METHODS).items():
        methods[name] = method = chosen if isinstance(chosen, Method) else Method(chosen)
        if method.needs not in (None, has):
            raise ValueError(f"method is {name!r}, which needs {method.needs}. Use one of {', '.join(possible)}.")
    return methods


def _try_methods(
    prediction: Prediction, methods: Mapping[str, Method], judge: "_Judge", progress: Callable[[str], None]
) -> None:
    import pydmd  # noqa: F401 - it takes seconds to load, which is no part of any method's cost

    training = prediction.training
    solve_seconds = len(training.parameters) * prediction.fom_seconds
    pod_seconds = 0.0
    if any(method.uses_pod for method in methods.values()):  # it is computed once, and charged to each of them
        _, pod_seconds = timed(lambda: training.pod_modes)
    for name, method in methods.items():
        measure = partial(judge.measure, solve_seconds + (pod_seconds if method.uses_pod else 0.0))
        trials = Trials(name, partial(method.reducer, training), measure, COLUMNS)
        for trial in trials.run(_ranks(training.max_modes), progress):
            prediction.rows.append(trial.row)
            if trial.model is not None:
                prediction.largest[name] = trial.model


def _ranks(max_modes: int) -> list[int]:
    stride = _RANK_STRIDE * math.ceil(max_modes / (_RANK_STRIDE * _MOST_LATER_RANKS))
    ranks = (*_FIRST_RANKS, *range(_LATER_RANKS_FROM, max_modes, stride))
    return [rank for rank in ranks if rank < max_modes] + [max_modes]


def _equation_of(system: Full) -> str | None:
    if isinstance(system, ParametricSystem):
        return LINEAR
    return OBSTACLE if isinstance(system, ObstacleSystem) else None


def _box_of(system: Full, box: Mapping[str, Sequence[float]] | None) -> Box:
    if isinstance(system, ParametricSystem | ObstacleSystem):
        if box is not None:
            raise ValueError("box is given, but the system has its own.")
        return system.box
    instance("system", system, Callable, "a ParametricSystem, or a function from parameters to snapshots")
    if box is None:
        raise ValueError("box is missing, but a function of the parameters needs their ranges.")
    return Box(box)


def _solve(
    system: Full,
    times: Vector,
    point: Parameters,
    integrate: Callable[[LinearSystem, Vector], Matrix],
) -> _FullSolve:
    if isinstance(system, ParametricSystem):
        return _FullSolve(*timed(lambda: integrate(system.at(**point), times)))
    found, seconds = timed(partial(system.solve if isinstance(system, ObstacleSystem) else system, **point))
    snapshots = number("the snapshots that system gives", found)
    if np.ndim(snapshots) != 2 or snapshots.shape[1] != len(times):
        raise ValueError(f"system gives shape {np.shape(snapshots)}, but it needs a column for {len(times)} times.")
    return _FullSolve(snapshots, seconds)


def _same_size(solves: Iterator[_FullSolve], dofs: int) -> Iterator[_FullSolve]:
    for solve in solves:
        if len(solve.snapshots) != dofs:
            raise ValueError(f"system gives {dofs} rows and then {len(solve.snapshots)}, but it needs one fixed grid.")
        yield solve


def _require_room(snapshots: Matrix, solves: int) -> None:
    if snapshots.nbytes * solves > MOST_BYTES:
        raise ValueError(
            f"training and testing are {solves:,} solves, whose snapshots take {snapshots.nbytes * solves / 2**30:.0f} "
            f"GB, but the limit is {MOST_BYTES // 2**30} GB. Use fewer solves or times."
        )


def _require_matrices(dofs: int, inner_product: Operator | None, window: Operator | None) -> None:
    if inner_product is not None and getattr(inner_product, "shape", None) != (dofs, dofs):
        raise ValueError(f"inner_product has shape {np.shape(inner_product)}, but it must be a {dofs} x {dofs} matrix.")
    if window is not None and getattr(window, "shape", ())[1:] != (dofs,):
        raise ValueError(f"window has shape {np.shape(window)}, but it must be a matrix of {dofs} columns.")


def _norm(training: Training, point: Parameters) -> Operator:
    """The matrix that errors are measured in."""
    system = training.system if training.obstacle is None else training.obstacle.linear
    if system is None:
        return _identity(len(training.output)) if training.inner_product is None else training.inner_product
    return system.sums.mass.at(point) if is_list_of_terms(system.mass) else system.mass


@cache
def _identity(dofs: int) -> Operator:
    from scipy import sparse

    return sparse.eye_array(dofs)


@dataclass(frozen=True, eq=False)
class _Judge:
    training: Training
    points: list[Parameters]
    truths: list[Truth]
    window: Operator | None
    fom_seconds: float

    def measure(self, seconds_before: float, predictor: Predictor, rank: int, build_seconds: float) -> Trial:
        times = self.training.times
        output = self.training.output
        span = None
        modes_are_fixed = True
        errors = []
        for point, truth in zip(self.points, self.truths):
            model = as_model(predictor(**point))
            coefficients = checked_coefficients(model, rank, len(output), times)
            modes_are_fixed = modes_are_fixed and (span is None or span.has(model.modes))
            if span is None or not modes_are_fixed or span.mass is not truth.mass:
                span = Span(model.modes, truth.mass)
            errors.append(truth.errors(model, coefficients, span))
        misses = [error.final_state if self.window is None else self.window @ error.final_state for error in errors]
        online_seconds = self._online_seconds(predictor, model.price_reader(output) if modes_are_fixed else None)
        offline_seconds = seconds_before + build_seconds
        saved = self.fom_seconds - online_seconds
        row = {
            "modes": model.modes.shape[1],
            "window_error": float(np.abs(misses).max()),
            "window_rms": float(np.sqrt(np.mean(np.square(misses)))),
            "worst_price_error": max(error.worst_price for error in errors),
            "l2_error": max(error.l2 for error in errors),
            "projection_error": max(error.projection for error in errors),
            "offline_seconds": offline_seconds,
            "online_seconds": online_seconds,
            "speedup": self.fom_seconds / online_seconds,
            "break_even": offline_seconds / saved if saved > 0 else np.inf,
        }
        return Trial(row, predictor)

    def _online_seconds(self, predictor: Predictor, reader: Callable[[Matrix], Vector] | None) -> float:
        """From new parameters to the price at every step. Modes that never change are probed beforehand."""

        def prices(point: Parameters) -> Vector:
            model = predictor(**point)
            read = reader or as_model(model).price_reader(self.training.output)
            return read(model.coefficients(self.training.times))

        _, seconds = timed(partial(prices, self.points[0]))
        if seconds > _QUICK_SECONDS:
            return seconds
        return float(np.median([median_seconds(partial(prices, point), repeats=3) for point in self.points]))
