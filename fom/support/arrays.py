"""Array types, and the bookkeeping for values whose numbers may be arrays."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]
Number: TypeAlias = Any  # a float, or an array of floats that broadcasts with its neighbours
Operator: TypeAlias = Any  # a square matrix, dense or scipy sparse

T = TypeVar("T")


def arrays_in(value: Any) -> Iterator[tuple[str, Vector]]:
    """The array fields of a dataclass and of those nested in it, with their names."""
    for name, field in vars(value).items():
        if isinstance(field, np.ndarray):
            yield name, field
        elif _holds_arrays(field):
            yield from ((name, array) for array in field)
        elif hasattr(field, "__dataclass_fields__"):
            yield from arrays_in(field)


def map_arrays(value: T, change: Callable[[Vector], Number]) -> T:
    """A copy with every array field changed. It is not checked again, so only reshape or select."""
    copy = object.__new__(type(value))
    for name, field in vars(value).items():
        if isinstance(field, np.ndarray):
            field = change(field)
        elif _holds_arrays(field):
            field = tuple(map(change, field))
        elif hasattr(field, "__dataclass_fields__"):
            field = map_arrays(field, change)
        vars(copy)[name] = field
    return copy


def common_shape(arrays: Sequence[tuple[str, Vector]]) -> tuple[int, ...]:
    """The shape that these arrays broadcast to. Each comes with its name, for the refusal."""
    try:
        return np.broadcast_shapes(*{array.shape for _, array in arrays})
    except ValueError:
        shapes = ", ".join(dict.fromkeys(f"{name} {array.shape}" for name, array in arrays))
        raise ValueError(f"These shapes do not broadcast together: {shapes}.") from None


def _holds_arrays(field: Any) -> bool:
    """A tuple holds arrays in all its places or in none."""
    return type(field) is tuple and len(field) > 0 and isinstance(field[0], np.ndarray)


def sort_into_groups(columns: Sequence[Number], size: int) -> tuple[Vector, Vector]:
    """An order that puts equal rows together, and the position where each group starts (and the end).

    `np.unique(axis=0)` takes 4 to 6 times as long, and 160 times for 100,000 rows whose equals stand together.
    """
    varying = [column for column in columns if isinstance(column, np.ndarray) and column.ndim]
    if size == 0:
        return np.arange(0), np.array([0])
    if not varying:
        return np.arange(size), np.array([0, size])
    # Equal rows mostly stand together already, so only the first of each run is sorted.
    edges = run_starts(varying, size)
    starts = edges[:-1]
    lengths = edges[1:] - starts
    leaders = [column[starts] for column in varying]
    run_order = np.lexsort(leaders)

    sorted_lengths = lengths[run_order]
    sorted_edges = np.concatenate(([0], sorted_lengths.cumsum()))
    moves = starts[run_order] - sorted_edges[:-1]
    order = np.arange(size) + moves.repeat(sorted_lengths)
    first_runs = run_starts([column[run_order] for column in leaders], len(run_order))
    return order, sorted_edges[first_runs]


def run_starts(columns: list[Vector], size: int) -> Vector:
    """The first row, each row that differs from the one before, and the end."""
    starts = np.zeros(size + 1, dtype=bool)
    starts[0] = starts[-1] = True
    for column in columns:
        starts[1:-1] |= column[1:] != column[:-1]
    return starts.nonzero()[0]


def groups(columns: Sequence[Number], size: int) -> list[Vector]:
    """The row numbers of each set of rows that agree in every column."""
    order, starts = sort_into_groups(columns, size)
    return np.split(order, starts[1:-1]) if size else []


def group_numbers(columns: Sequence[Number], size: int) -> Vector:
    """For each row, the number of its set among the `groups`."""
    order, starts = sort_into_groups(columns, size)
    numbers = np.empty(size, dtype=int)
    numbers[order] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return numbers


def column(value: Number, size: int) -> Vector:
    """A scalar or a flat array as a fresh array of `size` floats."""
    out = np.empty(size)
    out[:] = value
    return out
