"""Reduced models against the full model, for any LinearSystem and any reducers."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from experiments.timing import median_seconds, timed
from fom.support.arrays import Matrix, Vector
from fom.support.checks import choice, count, number
from fom.support.spacing import in_double
from fom.support.threads import one_thread
from fom.systems.linear import LinearSystem
from rom.dmd.fit import ResidualWarning
from rom.reducers import Builder, ReducedModel, Reducer, Run, built_in
from rom.snapshots import RankWarning

Reducers = Iterable[str] | Mapping[str, Reducer | str]

OK = "ok"
_NO_MODEL = "no model at this rank"
_NUMBERS = (
    "price",
    "price_error",
    "frobenius_error",
    "l2_error",
    "offline_seconds",
    "online_seconds",
    "speedup",
    "field_seconds",
    "field_speedup",
)
# A useless model has a relative error near 1. One that is a million times off has blown up.
_BLOWN_UP = 1e6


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


class _Trial(NamedTuple):
    """One method at one rank."""

    row: dict[str, Any]
    model: ReducedModel | None = None
    final_state: Vector | None = None


class _MisshapenModel(ValueError):
    """A mistake in how a reducer is written, which is no finding about one of its ranks."""


_Measure = Callable[[str, ReducedModel, float], _Trial]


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
    output = _output_vector(output, system.dofs)
    progress("full model")
    system = system.tabulated(times)
    snapshots, fom_seconds = timed(partial(system.solve, times))
    run = Run(system, times, snapshots)
    comparison = Comparison(run, fom_seconds, float(output @ snapshots[:, -1]), [], [], {})
    measure = _measurer(comparison, output)
    import pydmd  # noqa: F401 - it takes seconds to load, which is no part of any method's cost

    ranks = range(1, min(max_modes, len(times)) + 1)
    for name, reducer in methods.items():
        with _without_warnings_of_poor_models():
            _record(comparison, name, _try_ranks(name, partial(reducer, run), ranks, measure, progress))
    return comparison


def _record(comparison: Comparison, name: str, trials: Iterator[_Trial]) -> None:
    first_row = len(comparison.rows)
    for trial in trials:
        comparison.rows.append(trial.row)
        comparison.final_states.append(trial.final_state)
        if trial.model is not None:
            comparison.largest[name] = trial.model
    # The last ranks with no model lie past the data's. A method with no model at all keeps one row, to say so.
    while len(comparison.rows) > first_row + 1 and comparison.rows[-1]["status"] == _NO_MODEL:
        comparison.rows.pop()
        comparison.final_states.pop()


def _output_vector(output: Any, dofs: int) -> Vector:
    from scipy import sparse

    if output is None:
        return np.full(dofs, 1 / dofs)
    if not sparse.issparse(output):
        output = np.asarray(number("output", output))
    if output.shape not in ((dofs,), (1, dofs), (dofs, 1)):
        raise ValueError(f"output has shape {output.shape}, but it must be one row of the system's {dofs} unknowns.")
    return number("output", output.toarray() if sparse.issparse(output) else output).ravel()


@contextmanager
def _without_warnings_of_poor_models() -> Iterator[None]:
    """Every rank is tried, poor ones too, and the rows say what these warnings would."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RankWarning)
        warnings.simplefilter("ignore", ResidualWarning)
        yield


def _try_ranks(
    name: str, prepare: Callable[[], Builder], ranks: range, measure: _Measure, progress: Callable[[str], None]
) -> Iterator[_Trial]:
    """A reducer may be anybody's code, so whatever it raises costs it only the ranks concerned."""
    try:
        build, shared_seconds = timed(prepare)
    except Exception as error:
        yield from (_failure(name, rank, _describe(error)) for rank in ranks)
        return
    for rank in ranks:
        progress(name)
        try:
            model, seconds = timed(partial(build, rank))
            if model is None or model.modes.shape[-1] < rank:
                yield _failure(name, rank, _NO_MODEL)
            else:
                yield measure(name, model, shared_seconds + seconds)
        except _MisshapenModel:
            raise
        except Exception as error:
            yield _failure(name, rank, _describe(error))


def _describe(error: Exception) -> str:
    return " ".join([f"{type(error).__name__}:", *str(error).split()]).removesuffix(":")


def _failure(name: str, rank: int, status: str) -> _Trial:
    return _Trial({"method": name, "modes": rank, **dict.fromkeys(_NUMBERS), "status": status})


def online_tasks(model: ReducedModel, run: Run, output: Vector, field: Matrix) -> tuple[Callable[[], Any], ...]:
    """The two timed jobs of a reduced model: the price at every step, and the field at every step."""
    reduced_output, modes = output @ model.modes, np.asfortranarray(model.modes)
    return (
        lambda: reduced_output @ model.coefficients(run.times),
        lambda: np.matmul(model.coefficients(run.times).T, modes.T, out=field.T),
    )


def relative_error(value: float, reference: float) -> float:
    return abs(value - reference) / abs(reference) if reference else math.nan


def _measurer(comparison: Comparison, output: Vector) -> _Measure:
    run = comparison.run
    field = np.empty_like(run.snapshots, order="F")

    def norms(states: Matrix) -> Vector:
        return np.sqrt(np.abs(sum(np.array([u @ u, u @ (run.system.mass @ u)]) for u in states.T)))

    full_norms = norms(run.snapshots)

    def measure(name: str, model: ReducedModel, offline_seconds: float) -> _Trial:
        rank = model.modes.shape[-1]
        coefficients = model.coefficients(run.times)
        shapes = model.modes.shape, np.shape(coefficients)
        if shapes != ((run.system.dofs, rank), (rank, len(run.times))):
            raise _MisshapenModel(
                f"{name} gave shapes {shapes}, but modes is (dofs, rank) and coefficients (rank, times)."
            )
        if np.iscomplexobj(model.modes) or np.iscomplexobj(coefficients):
            return _failure(name, rank, "complex: modes and coefficients must be real, as real_form() gives them")
        if not (np.isfinite(model.modes).all() and np.isfinite(coefficients).all()):
            return _failure(name, rank, "not finite: its modes or coefficients hold NaN or infinity")
        prices, rebuild = online_tasks(model, run, output, field)
        online_seconds = median_seconds(prices, 9)
        field_seconds = median_seconds(rebuild, 3)
        price = float(prices()[-1])
        final_state = field[:, -1].copy()
        misses = norms(np.subtract(field, run.snapshots, out=field))
        if not (misses <= _BLOWN_UP * full_norms).all():
            return _failure(name, rank, f"unstable: its error is over {_BLOWN_UP:,.0f} times the full solution")
        frobenius_error, l2_error = misses / full_norms
        row = {
            "method": name,
            "modes": rank,
            "price": price,
            "price_error": relative_error(price, comparison.fom_price),
            "frobenius_error": float(frobenius_error),
            "l2_error": float(l2_error),
            "offline_seconds": offline_seconds,
            "online_seconds": online_seconds,
            "speedup": comparison.fom_seconds / online_seconds,
            "field_seconds": field_seconds,
            "field_speedup": comparison.fom_seconds / field_seconds,
            "status": OK,
        }
        return _Trial(row, model, final_state)

    return measure
