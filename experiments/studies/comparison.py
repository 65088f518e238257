"""Reduced models against the full model, for any LinearSystem and any reducers."""

import math
import statistics
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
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
from experiments.timing import readings, timed
from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import count, number
from fom.support.spacing import in_double
from fom.support.threads import one_thread
from fom.systems.linear import LinearSystem
from rom.reducers import BY_DEFAULT, ReducedModel, Reducer, Run, built_in
from rom.snapshots import norm

Reducers = Iterable[str] | Mapping[str, Reducer | str]

# Those of errors.csv.
STUDY_COLUMNS = (
    "method",
    "modes",
    "price",
    "price_error",
    "exact_error",
    "frobenius_error",
    "l2_error",
    "window_error",
    "offline_seconds",
    "online_seconds",
    "speedup",
    "field_seconds",
    "field_speedup",
    "status",
    "worst_price_error",
    "projection_error",
)
# A bare system has neither an exact price nor a window.
COLUMNS = tuple(name for name in STUDY_COLUMNS if name not in ("exact_error", "window_error"))
_ONLINE_READINGS = 9  # each takes microseconds, so many cost little and steady the median
# A full solve and a field are timed so often, but only once if the first reading is above their limit.
_READINGS = 3
_QUICK_SOLVE_SECONDS = 1.0
_LONG_SOLVE_SECONDS = 60.0  # beside which a few seconds of compiling are little
_QUICK_FIELD_SECONDS = 0.002  # lower, since a field is timed for every row


class Detail(NamedTuple):
    """What was measured of one reduced model, besides its row.

    `final_state` is its state at the last time.
    `price_errors` is its price less the full model's, at each time.
    `online_readings` are the seconds of which the row's `online_seconds` is the median.
    """

    final_state: Vector
    price_errors: Vector
    online_readings: list[float]


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` returns.

    `rows` has a dictionary for each method and rank, with the columns of errors.csv but for `exact_error` and
    `window_error`. A row whose `status` is not "ok" has None for each number.
    `details` has, for each row, the model's last state, price errors and timings; or None where it has no numbers.
    `largest` holds each method's `ReducedModel` with the most modes, by the method's label.
    `run` is what the reducers were given: the `system`, the `times` and the full model's `snapshots`.
    `fom_prices` is the full model's price at each time, and `fom_readings` the seconds of each timing of its solve.
    """

    run: Run
    fom_readings: list[float]
    fom_prices: Vector
    rows: list[dict[str, Any]]
    details: list[Detail | None]
    largest: dict[str, ReducedModel]

    @property
    def fom_seconds(self) -> float:
        """The median time of the full model's solve."""
        return statistics.median(self.fom_readings)

    @property
    def fom_price(self) -> float:
        """The full model's price at the last time."""
        return float(self.fom_prices[-1])

    @property
    def final_states(self) -> list[Vector | None]:
        """Each row's state at the last time."""
        return [None if detail is None else detail.final_state for detail in self.details]


def choose_reducers(reducers: Reducers | None, amplitudes: str = "all") -> dict[str, Reducer]:
    return choose(BY_DEFAULT if reducers is None else reducers, built_in(amplitudes))


@one_thread()
def compare(
    system: LinearSystem,
    times: Vector,
    *,
    reducers: Reducers | None = None,
    max_modes: int = 24,
    output: Any = None,
    progress: Callable[[str], None] = lambda label: None,
) -> Comparison:
    """Solve `system`, reduce it by each reducer to 1, 2, ... `max_modes` modes, and measure each result.

    Each reduced model replays the run that it was built from. To judge it at other parameters, see `predict`.

    `system` is a `fom.LinearSystem`, and `times` are those of the snapshots, as `system.solve` takes them.
    `reducers` lists built-in names, or maps labels to built-in names and your own reducers. The names are "pod",
    "dmd-exact", "dmd-chen", "dmd-galerkin", and, only if asked for, "dmd-optimised" and "krylov". A reducer of your
    own takes the run, with its `system`, `times` and `snapshots`, and returns a function from a rank to a
    `rom.ReducedModel`.
    `max_modes` is the highest rank that is tried.
    `output` is a vector, or a dense or sparse row such as a `probe`. The "price" of a state is its dot product
    with that, or else its mean.
    `progress` is told the name of each stage.

    The result is a `Comparison`, whose `rows` hold the errors and timings. A rank that is unstable, raises or has no
    model gets a row whose `status` says so. Ranks past a method's last model get no row.
    """
    methods = choose_reducers(reducers)
    max_modes = count("max_modes", max_modes)
    number("times", times)
    times = in_double(times)
    output = output_vector(output, system.dofs)
    progress("full model")
    system = system.tabulated(times)
    snapshots, fom_readings = timed_solve(partial(system.solve, times))
    return replay(Run(system, times, snapshots, output, max_modes), system.mass, fom_readings, methods, progress)


def timed_solve(solve: Callable[[], Matrix]) -> tuple[Matrix, list[float]]:
    """The first solve may compile its loops, which would inflate every speed-up, so it counts only if it is long."""
    snapshots, seconds = timed(solve)
    if seconds > _LONG_SOLVE_SECONDS:
        return snapshots, [seconds]
    del snapshots  # or two sets would be held at once
    return _quick_or_once(solve, _QUICK_SOLVE_SECONDS)


def _quick_or_once(work: Callable[[], Matrix], quick_seconds: float) -> tuple[Matrix, list[float]]:
    result, seconds = timed(work)
    return result, [seconds, *(readings(work, _READINGS - 1) if seconds < quick_seconds else ())]


@one_thread()
def replay(
    run: Run, mass: Operator, fom_readings: list[float], methods: Mapping[str, Reducer], progress: Callable[[str], None]
) -> Comparison:
    """The same for a run that is solved already, and need not be linear. `mass` gives the norm of `l2_error`."""
    import pydmd  # noqa: F401 - it takes seconds to load, which is no part of any method's cost

    assert run.output is not None
    truth = Truth(run.snapshots, mass, run.output)
    comparison = Comparison(run, fom_readings, truth.prices, rows=[], details=[], largest={})
    measure = _measurer(comparison, truth)
    ranks = range(1, min(run.max_modes, len(run.times)) + 1)
    for name, reducer in methods.items():
        for trial in Trials(name, partial(reducer, run), measure, COLUMNS).run(ranks, progress):
            comparison.rows.append(trial.row)
            comparison.details.append(trial.detail)
            if trial.model is not None:
                comparison.largest[name] = trial.model
    return comparison


class OnlineTasks(NamedTuple):
    """The two timed jobs of a reduced model."""

    prices: Callable[[], Vector]  # the price at every step
    field: Callable[[], Matrix]  # the whole state at every step


def online_tasks(model: ReducedModel, run: Run, output: Vector, field: Matrix) -> OnlineTasks:
    """The states are written into `field`, so that no reading pays for fresh memory."""
    read_prices = model.price_reader(output)
    modes = np.asfortranarray(model.modes)
    return OnlineTasks(
        prices=lambda: read_prices(model.coefficients(run.times)),
        field=lambda: model.above_floor(np.matmul(model.coefficients(run.times).T, modes.T, out=field.T).T),
    )


def relative_error(value: float, reference: float) -> float:
    return abs(value - reference) / abs(reference) if reference else math.nan


def _measurer(comparison: Comparison, truth: Truth) -> Callable[[Any, int, float], Trial]:
    run = comparison.run
    field = np.array(run.snapshots, order="F")  # a copy, so that its pages are in memory before any timing
    full_norm = norm(run.snapshots)

    def measure(built: Any, rank: int, offline_seconds: float) -> Trial:
        model = as_model(built)
        coefficients = checked_coefficients(model, rank, len(run.snapshots), run.times)
        errors = truth.errors(model, coefficients, Span(model.modes, truth.mass))
        tasks = online_tasks(model, run, truth.output, field)
        online_readings = readings(tasks.prices, _ONLINE_READINGS)
        online_seconds = statistics.median(online_readings)
        _, field_readings = _quick_or_once(tasks.field, _QUICK_FIELD_SECONDS)
        field_seconds = statistics.median(field_readings)
        price = float(tasks.prices()[-1])
        states = model.above_floor(field)
        detail = Detail(states[:, -1].copy(), errors.prices, online_readings)
        row = {
            "modes": model.modes.shape[1],
            "price": price,
            "price_error": relative_error(price, comparison.fom_price),
            "frobenius_error": norm(np.subtract(states, run.snapshots, out=field)) / full_norm,
            "l2_error": errors.l2,
            "offline_seconds": offline_seconds,
            "online_seconds": online_seconds,
            "speedup": comparison.fom_seconds / online_seconds,
            "field_seconds": field_seconds,
            "field_speedup": comparison.fom_seconds / field_seconds,
            "worst_price_error": errors.worst_price,
            "projection_error": errors.projection,
        }
        return Trial(row, built, detail)

    return measure
