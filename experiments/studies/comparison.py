"""Reduced models against the full model, for any LinearSystem and any reducers."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from experiments.studies.measuring import Span, Trial, Trials, Truth, checked_coefficients, choose, output_vector
from experiments.timing import median_seconds, timed
from fom.support.arrays import Matrix, Vector
from fom.support.checks import count, number
from fom.support.spacing import in_double
from fom.support.threads import one_thread
from fom.systems.linear import LinearSystem
from rom.reducers import ReducedModel, Reducer, Run, built_in
from rom.snapshots import norm

Reducers = Iterable[str] | Mapping[str, Reducer | str]

_COLUMNS = (
    "method",
    "modes",
    "price",
    "price_error",
    "frobenius_error",
    "l2_error",
    "offline_seconds",
    "online_seconds",
    "speedup",
    "field_seconds",
    "field_speedup",
    "status",
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`rows` has the columns of errors.csv, and `final_states` each row's state at the last time.

    A row whose `status` is not "ok" has None for each number, and for its state.
    """

    run: Run
    fom_seconds: float
    fom_price: float
    rows: list[dict[str, Any]]
    final_states: list[Vector | None]
    largest: dict[str, ReducedModel]  # each method's model with the most modes


def choose_reducers(reducers: Reducers | None, amplitudes: str = "all") -> dict[str, Reducer]:
    known = built_in(amplitudes)
    return known if reducers is None else choose(reducers, known)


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

    `times` are those of the snapshots, as `system.solve` takes them.
    `reducers` lists built-in names, or maps labels to built-in names and your own reducers.
    `output` is a vector, or a dense or sparse row such as a `probe`. The "price" of a state is its dot product
    with that, or else its mean.
    `progress` is told the name of each stage.

    A rank that is unstable, raises or has no model gets a row whose `status` says so. Ranks past a method's
    last model get no row.
    """
    methods = choose_reducers(reducers)
    max_modes = count("max_modes", max_modes)
    number("times", times)
    times = in_double(times)
    output = output_vector(output, system.dofs)
    progress("full model")
    system = system.tabulated(times)
    snapshots, fom_seconds = timed(partial(system.solve, times))
    run = Run(system, times, snapshots)
    comparison = Comparison(run, fom_seconds, float(output @ snapshots[:, -1]), [], [], {})
    measure = _measurer(comparison, output)
    import pydmd  # noqa: F401 - it takes seconds to load, which is no part of any method's cost

    ranks = range(1, min(max_modes, len(times)) + 1)
    for name, reducer in methods.items():
        for trial in Trials(name, partial(reducer, run), measure, _COLUMNS).run(ranks, progress):
            comparison.rows.append(trial.row)
            comparison.final_states.append(trial.final_state)
            if trial.model is not None:
                comparison.largest[name] = trial.model
    return comparison


def online_tasks(model: ReducedModel, run: Run, output: Vector, field: Matrix) -> tuple[Callable[[], Any], ...]:
    """The two timed jobs of a reduced model: the price at every step, and the field at every step."""
    reduced_output, modes = output @ model.modes, np.asfortranarray(model.modes)
    return (
        lambda: reduced_output @ model.coefficients(run.times),
        lambda: np.matmul(model.coefficients(run.times).T, modes.T, out=field.T),
    )


def relative_error(value: float, reference: float) -> float:
    return abs(value - reference) / abs(reference) if reference else math.nan


def _measurer(comparison: Comparison, output: Vector) -> Callable[[ReducedModel, int, float], Trial]:
    run = comparison.run
    field = np.empty_like(run.snapshots, order="F")
    truth, full_norm = Truth(run.snapshots, run.system.mass, output), norm(run.snapshots)

    def measure(model: ReducedModel, rank: int, offline_seconds: float) -> Trial:
        coefficients = checked_coefficients(model, rank, run.system.dofs, run.times)
        errors = truth.errors(Span(model.modes, run.system.mass), coefficients)
        prices, rebuild = online_tasks(model, run, output, field)
        online_seconds = median_seconds(prices, 9)
        field_seconds = median_seconds(rebuild, 3)
        price = float(prices()[-1])
        final_state = field[:, -1].copy()
        row = {
            "modes": model.modes.shape[1],
            "price": price,
            "price_error": relative_error(price, comparison.fom_price),
            "frobenius_error": norm(np.subtract(field, run.snapshots, out=field)) / full_norm,
            "l2_error": errors.l2,
            "offline_seconds": offline_seconds,
            "online_seconds": online_seconds,
            "speedup": comparison.fom_seconds / online_seconds,
            "field_seconds": field_seconds,
            "field_speedup": comparison.fom_seconds / field_seconds,
        }
        return Trial(row, model, final_state)

    return measure
