"""Reduced models against the full model, for any LinearSystem and any reducers."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from experiments.timing import median_seconds, timed
from fom.arrays import Matrix, Vector
from fom.checks import choice, count, number
from fom.system import LinearSystem
from fom.threads import one_thread
from rom.reducers import ReducedModel, Reducer, Run, built_in

Reducers = Iterable[str] | Mapping[str, Reducer | str]


@dataclass(frozen=True, eq=False)
class Comparison:
    """`rows` has the columns of errors.csv, and `final_states` each row's state at the last time."""

    run: Run
    fom_seconds: float
    fom_price: float
    rows: list[dict[str, Any]]
    final_states: list[Vector]
    largest: dict[str, ReducedModel]  # each method's model with the most modes


def choose_reducers(reducers: Reducers | None, amplitudes: str = "all") -> dict[str, Reducer]:
    known = built_in(amplitudes)
    if reducers is None:
        return known
    named = reducers if isinstance(reducers, Mapping) else {name: name for name in reducers}
    if not named:
        raise ValueError(f"methods is empty, but it needs at least one of {', '.join(known)}.")
    return {name: item if callable(item) else known[choice("method", item, known)] for name, item in named.items()}


@one_thread()
def compare(
    system: LinearSystem,
    times: Vector,
    *,
    reducers: Reducers | None = None,
    max_modes: int = 24,
    output: Vector | None = None,
    progress: Callable[[str], None] = lambda label: None,
) -> Comparison:
    """Solve `system`, reduce it by each reducer to 1, 2, ... `max_modes` modes, and measure each result.

    `reducers` lists built-in names, or maps labels to built-in names and your own reducers. The "price"
    of a state is its dot product with `output`, or else its mean.
    """
    methods, max_modes = choose_reducers(reducers), count("max_modes", max_modes)
    times = number("times", times)
    output = np.full(system.dofs, 1 / system.dofs) if output is None else number("output", output)
    if np.shape(output) != (system.dofs,):
        raise ValueError(f"output has shape {np.shape(output)}, but the system has {system.dofs} unknowns.")
    progress("full model")
    system = system.tabulated(times)
    snapshots, fom_seconds = timed(partial(system.solve, times))
    run = Run(system, times, snapshots)
    comparison = Comparison(run, fom_seconds, float(output @ snapshots[:, -1]), [], [], {})
    measure = _measurer(comparison, output)
    import pydmd  # noqa: F401 - it takes seconds to load, which is no part of any method's cost

    for name, reducer in methods.items():
        build, shared_seconds = timed(partial(reducer, run))
        for rank in range(1, min(max_modes, len(times)) + 1):
            progress(name)
            model, seconds = timed(partial(build, rank))
            if model is None or model.modes.shape[-1] < rank:
                break
            row, final = measure(name, model, shared_seconds + seconds)
            comparison.rows.append(row)
            comparison.final_states.append(final)
            comparison.largest[name] = model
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


def _measurer(
    comparison: Comparison, output: Vector
) -> Callable[[str, ReducedModel, float], tuple[dict[str, Any], Vector]]:
    run = comparison.run
    field = np.empty_like(run.snapshots, order="F")

    def norms(states: Matrix) -> Vector:
        return np.sqrt(np.abs(sum(np.array([u @ u, u @ (run.system.mass @ u)]) for u in states.T)))

    full_norms = norms(run.snapshots)

    def measure(name: str, model: ReducedModel, offline_seconds: float) -> tuple[dict[str, Any], Vector]:
        shapes = model.modes.shape, np.shape(model.coefficients(run.times))
        if shapes != ((run.system.dofs, shapes[0][-1]), (shapes[0][-1], len(run.times))):
            raise ValueError(f"{name} gave shapes {shapes}, but modes is (dofs, rank) and coefficients (rank, times).")
        prices, rebuild = online_tasks(model, run, output, field)
        online_seconds, field_seconds = median_seconds(prices, 9), median_seconds(rebuild, 3)
        price, final = float(prices()[-1]), field[:, -1].copy()
        frobenius_error, l2_error = norms(np.subtract(field, run.snapshots, out=field)) / full_norms
        row = {
            "method": name,
            "modes": model.modes.shape[1],
            "price": price,
            "price_error": relative_error(price, comparison.fom_price),
            "frobenius_error": float(frobenius_error),
            "l2_error": float(l2_error),
            "offline_seconds": offline_seconds,
            "online_seconds": online_seconds,
            "speedup": comparison.fom_seconds / online_seconds,
            "field_seconds": field_seconds,
            "field_speedup": comparison.fom_seconds / field_seconds,
        }
        return row, final

    return measure
