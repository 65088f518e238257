"""Affine dependence on parameters p: A(p) = sum_q c_q(p) A_q, with scalar coefficients and fixed matrices or vectors.

Projecting each term once then projects the sum for every p.
"""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.systems.box import Parameters


class Term(NamedTuple):
    """coefficient(parameters) times a fixed matrix or vector. A load's coefficient also takes the times.

    In place of a vector, `value` may hold several as its columns. The coefficient then gives a number for each.
    """

    coefficient: Callable[..., Any]
    value: Operator


@dataclass(frozen=True)
class Constant:
    """The coefficient of a term that never changes."""

    size: float = 1.0

    def __call__(self, parameters: Parameters, times: Vector | None = None) -> float:
        return self.size


def is_list_of_terms(given: Any) -> bool:
    """As opposed to one matrix or vector, which may be written as lists too."""
    if not isinstance(given, list | tuple):
        return False
    return all(
        isinstance(item, list | tuple) and len(item) == 2 and not isinstance(item[1], numbers.Number) for item in given
    )


def as_terms(given: Any) -> list[Term]:
    """A fixed matrix or vector is one term, None is none, and a number may stand for a coefficient."""
    if given is None:
        return []
    if not is_list_of_terms(given):
        return [Term(Constant(), given)]
    return [Term(Constant(float(size)) if isinstance(size, numbers.Real) else size, value) for size, value in given]


@dataclass(frozen=True, eq=False)
class MatrixSum:
    terms: Sequence[Term]

    def weights(self, parameters: Parameters) -> Vector:
        return np.array([coefficient(parameters) for coefficient, _ in self.terms], dtype=float)

    def at(self, parameters: Parameters) -> Operator:
        return self.combined(self.weights(parameters))

    def combined(self, weights: Vector) -> Operator:
        first = self.terms[0].value
        if isinstance(first, np.ndarray):
            return (weights @ self._stacked).reshape(first.shape)
        return sum(weight * term.value for weight, term in zip(weights, self.terms))

    @cached_property
    def _stacked(self) -> Matrix:
        """One product then sums them all, where a small system's loop would be mostly overhead."""
        return np.array([term.value.ravel() for term in self.terms])


@dataclass(frozen=True, eq=False)
class VectorSum:
    """The sum is `columns` @ weights."""

    terms: Sequence[Term]

    @cached_property
    def columns(self) -> Matrix:
        return np.column_stack([term.value for term in self.terms])

    def weights(self, parameters: Parameters) -> Vector:
        by_term = [np.broadcast_to(coefficient(parameters), _width(value)) for coefficient, value in self.terms]
        return np.concatenate(by_term)

    def weights_in_time(self, parameters: Parameters, times: Vector) -> Matrix:
        """A row for each of the columns, and a column for each time."""
        by_term = [
            np.broadcast_to(coefficient(parameters, times), (_width(value), len(times)))
            for coefficient, value in self.terms
        ]
        return np.vstack(by_term)


def _width(vectors: Matrix) -> int:
    return 1 if vectors.ndim == 1 else vectors.shape[1]
