"""A direct solver for tensor elements: each cell's own unknowns are eliminated, which leaves a narrow band.

It never assembles the whole matrix, and is several times faster than a general sparse LU at these degrees.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from fom.fem.tensor.space import Product, TensorSpace
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled
from fom.systems.linear import Solver

_X, _V = 0, 1  # the rows of `local`


class _Numbering(NamedTuple):
    local: Matrix  # a cell's unknowns, its own first: their places in x and in v
    own: Matrix  # by cell, places in the flat field
    shared: Matrix  # by cell, places in the skeleton
    skeleton: Vector  # places in the flat field
    band: int


@lru_cache(maxsize=32)
def _numbering(cells_x: int, cells_v: int, degree: int) -> _Numbering:
    size_x = cells_x * degree + 1
    size_v = cells_v * degree + 1
    local = np.indices((degree + 1, degree + 1)).reshape(2, -1)
    is_shared = (local % degree == 0).any(axis=0)
    local = np.ascontiguousarray(local[:, np.argsort(is_shared, kind="stable")])
    corners = degree * (np.arange(cells_x)[:, None] * size_v + np.arange(cells_v)).reshape(-1, 1)
    places = corners + local[_X] * size_v + local[_V]
    inside = (degree - 1) ** 2
    i, j = np.nonzero((np.arange(size_x) % degree == 0)[:, None] | (np.arange(size_v) % degree == 0))
    # Each line of constant x, and then the edges that leave it, in order of v: that keeps the band narrow.
    skeleton = (i * size_v + j)[np.lexsort((i, j, i % degree > 0, i // degree))]
    rank = np.empty(size_x * size_v, dtype=np.int64)
    rank[skeleton] = np.arange(len(skeleton))
    shared = rank[places[:, inside:]]
    return _Numbering(local, places[:, :inside].copy(), shared, skeleton, int(np.ptp(shared, axis=1).max()))


@compiled
def _condense(in_x: Matrix, in_v: Matrix, local: Matrix, shared: Matrix, band: Matrix) -> Matrix:
    """Each cell's matrix, transposed, after Gauss-Jordan elimination of its own unknowns. Adds the rest to `band`."""
    size = local.shape[1]
    cells_v = len(in_v)
    inside = size - shared.shape[1]
    diagonal = 2 * (band.shape[1] // 3)  # LAPACK keeps a third of the band free, for its pivoting
    cells = np.zeros((len(shared), size, size))
    pivot = np.empty(size)
    for c in range(len(shared)):
        for j in range(size):
            for term in range(in_x.shape[1]):
                along_x = in_x[c // cells_v, term, local[_X, j]]
                along_v = in_v[c % cells_v, term, local[_V, j]]
                for i in range(size):
                    cells[c, j, i] += along_x[i] * along_v[i]
        for k in range(inside):
            inverse = 1 / cells[c, k, k]
            cells[c, k, k] = 1.0
            for i in range(size):
                pivot[i] = cells[c, k, i] * inverse
            for j in range(size):
                factor = cells[c, j, k]
                cells[c, j, k] = 0.0
                for i in range(size):
                    cells[c, j, i] -= factor * pivot[i]
            for i in range(size):
                cells[c, k, i] = pivot[i]
        for j in range(size - inside):
            for i in range(size - inside):
                band[shared[c, j], diagonal + shared[c, i] - shared[c, j]] += cells[c, inside + j, inside + i]
    return cells


@compiled
def _forward(cells: Matrix, own: Matrix, shared: Matrix, field: Vector, skeleton: Vector) -> None:
    inside = own.shape[1]
    size = cells.shape[1]
    work = np.empty(size)
    for c in range(len(cells)):
        work[:] = 0.0
        for j in range(inside):
            value = field[own[c, j]]
            for i in range(size):
                work[i] += value * cells[c, j, i]
        for i in range(inside):
            field[own[c, i]] = work[i]
        for i in range(size - inside):
            skeleton[shared[c, i]] -= work[inside + i]


@compiled
def _backward(cells: Matrix, own: Matrix, shared: Matrix, field: Vector, skeleton: Vector) -> None:
    inside = own.shape[1]
    work = np.empty(inside)
    for c in range(len(cells)):
        work[:] = 0.0
        for j in range(shared.shape[1]):
            value = skeleton[shared[c, j]]
            for i in range(inside):
                work[i] += value * cells[c, inside + j, i]
        for i in range(inside):
            field[own[c, i]] += work[i]


def _spread(factors: list[Matrix], places: Vector) -> Matrix:
    """By cell, term and trial function, with the test functions spread over the cell's unknowns."""
    return np.array(factors).transpose(1, 0, 3, 2).take(places, axis=3)


def factorise_products(space: TensorSpace, products: list[Product]) -> Solver:
    """Solve with a sum of Kronecker products, for the unknowns that are not at either end in x."""
    local, own, shared, skeleton, width = _numbering(space.x.cells, space.v.cells, space.x.degree)
    in_x = _spread([product.in_x for product in products], local[_X])
    in_v = _spread([product.in_v for product in products], local[_V])
    edge = space.v.size
    band = np.zeros((len(skeleton), 3 * width + 1))
    cells = _condense(in_x, in_v, local, shared, band)
    # The two ends in x come first and last in the skeleton, so leaving them out is a slice of the band.
    factors, pivots, singular = dgbtrf(band[edge:-edge].T, width, width, overwrite_ab=True)
    if singular:
        raise FloatingPointError("The matrix of a time step is singular.")

    def solve(right_side: Vector) -> Vector:
        field = np.zeros(len(right_side) + 2 * edge)
        field[edge:-edge] = right_side
        reduced = field[skeleton]
        _forward(cells, own, shared, field, reduced)
        reduced[:edge] = reduced[-edge:] = 0.0
        reduced[edge:-edge] = dgbtrs(factors, width, width, reduced[edge:-edge], pivots)[0]
        field[skeleton] = reduced
        _backward(cells, own, shared, field, reduced)
        return field[edge:-edge]

    return solve
