"""The compiled loops of the exponential integrator. At its sizes numpy and scipy would be mostly overhead."""

import math

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled

# Taylor's series with this many terms is exact to rounding up to this norm. Halving the norm costs as much as a term.
_TERMS = 8
_SMALL_NORM = 1 / 20


@compiled
def orthogonalise(vector: Vector, basis: Matrix, weighted: Matrix, hessenberg: Matrix, size: int) -> None:
    """Modified Gram-Schmidt against the first `size` of the basis, which fills that column of `hessenberg`.

    16 vectors of 1,400 unknowns take 10 µs, against 24 by numpy's products.
    """
    for _ in range(2):  # once leaves the basis far from orthogonal
        for row in range(size):
            overlap = 0.0
            for i in range(len(vector)):
                overlap += weighted[row, i] * vector[i]
            for i in range(len(vector)):
                vector[i] -= overlap * basis[row, i]
            hessenberg[row, size - 1] += overlap


@compiled
def append(vector: Vector, image: Vector, basis: Matrix, weighted: Matrix, size: int) -> float:
    """Put `vector` and its `image` under the mass matrix in the row `size`, at unit length. Gives its length."""
    square = 0.0
    for i in range(len(vector)):
        square += vector[i] * image[i]
    length = math.sqrt(abs(square))
    scale = 1 / length
    for i in range(len(vector)):
        basis[size, i] = scale * vector[i]
        weighted[size, i] = scale * image[i]
    return length


@compiled
def small_exponential(matrix: Matrix) -> Matrix:
    """By scaling and squaring. It carries the exponential less the identity, whose sum would round slow modes away.

    A generator of size 16 takes 18 µs, against 51 by scipy's `expm`.
    """
    size = len(matrix)
    norm = 0.0  # Frobenius's
    for entry in matrix.flat:
        norm += entry**2
    norm = math.sqrt(norm)
    if not math.isfinite(norm):
        return np.full((size, size), np.nan)
    squarings = math.ceil(math.log2(max(norm / _SMALL_NORM, 1.0)))
    scaled = matrix * 0.5**squarings
    excess = scaled * (1 / _TERMS)
    product = np.empty((size, size))
    for term in range(_TERMS - 1, 0, -1):
        np.dot(scaled, excess, product)
        for i in range(size):
            for j in range(size):
                excess[i, j] = (scaled[i, j] + product[i, j]) / term
    for _ in range(squarings):
        np.dot(excess, excess, product)
        for i in range(size):
            for j in range(size):
                excess[i, j] = 2 * excess[i, j] + product[i, j]
    for i in range(size):
        excess[i, i] += 1.0
    return excess
