"""A multifrontal direct solver for tensor elements, ordered by nested dissection (George, 1973).

The mesh is halved again and again, down to its cells. From the cells up, each box eliminates its own unknowns, those
that nothing outside it touches, and hands its parent the Schur complement on the shared ones:

    front = [[P, R], [C, S]], with its own unknowns first    ->    S - C P⁻¹ R

The whole matrix is never assembled. Nothing is pivoted, since the form is coercive.

At degree 5, with 1,400 unknowns, it factorises in 0.8 ms and solves in 25 µs. scipy's `splu`, tuned as in
`fom/systems/matrices.py`, takes 5.7 ms and 93 µs, after 9 ms of assembly. At degree 8 the ratios are 7 and 6.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fom.fem.tensor.space import Product, TensorSpace
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled

_HALVED = -1  # stands for the cell of a box that has several
_CACHED_PLANS = 128  # each is some tens of kilobytes, and a book of random contracts has about so many shapes of mesh


class _Plan(NamedTuple):
    """The boxes, each after both its halves. A box's front is its own unknowns, and then the shared ones."""

    cell: Vector  # by box: its cell, counted with v running fastest
    own: Vector  # by box: how many unknowns it eliminates
    start: Vector  # by box, and one more: where its front starts in the next two
    unknown: Vector  # places in the flat field without its two ends in x
    in_parent: Vector  # of a shared unknown, its place in the parent's front


@compiled
def _boxes(cells_x: int, cells_v: int) -> list[tuple[int, int, int, int]]:
    """The first and last edge in x, and then in v, of each box. A box comes after both its halves."""
    waiting = [(0, cells_x, 0, cells_v)]
    boxes = []
    while waiting:
        left, right, bottom, top = waiting.pop()
        boxes.append((left, right, bottom, top))
        if right - left > top - bottom or (right - left == top - bottom > 1):
            middle = (left + right) // 2
            waiting.append((left, middle, bottom, top))
            waiting.append((middle, right, bottom, top))
        elif top - bottom > 1:
            middle = (bottom + top) // 2
            waiting.append((left, right, bottom, middle))
            waiting.append((left, right, middle, top))
    boxes.reverse()
    return boxes


@compiled
def _fronts(cells_x: int, cells_v: int, is_used: Matrix) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """The fields of a `_Plan`. `is_used` says which products of a cell's functions in x and in v the space has."""
    degree_x = is_used.shape[0] - 1
    degree_v = is_used.shape[1] - 1
    size_v = cells_v * degree_v + 1
    boxes = _boxes(cells_x, cells_v)
    cell = np.full(len(boxes), _HALVED)
    own = np.zeros(len(boxes), np.int64)
    start = np.zeros(len(boxes) + 1, np.int64)
    unknown = [0 for _ in range(0)]  # an empty list, in the form that tells numba its type
    in_parent = [0 for _ in range(0)]
    latest = np.full((cells_x * degree_x - 1) * size_v, -1)  # each unknown's last place in `unknown`
    orphans = [0 for _ in range(0)]  # the boxes whose parent is still to come
    for box, (left, right, bottom, top) in enumerate(boxes):
        members = []
        inherited = []  # the places in `unknown` of what the halves share
        if right - left == 1 and top - bottom == 1:
            cell[box] = left * cells_v + bottom
            for i in range(degree_x + 1):
                for j in range(degree_v + 1):
                    if is_used[i, j] and 0 < left * degree_x + i < cells_x * degree_x:
                        members.append((left * degree_x + i - 1) * size_v + bottom * degree_v + j)
        else:
            for _ in range(2):
                half = orphans.pop()
                for place in range(start[half] + own[half], start[half + 1]):
                    inherited.append(place)
                    members.append(unknown[place])
        for wants_own in (True, False):
            for member in members:
                is_inside_x = left * degree_x < member // size_v + 1 < right * degree_x
                is_off_bottom = bottom == 0 or member % size_v > bottom * degree_v
                is_off_top = top == cells_v or member % size_v < top * degree_v
                if (is_inside_x and is_off_bottom and is_off_top) == wants_own and latest[member] < start[box]:
                    latest[member] = len(unknown)
                    unknown.append(member)
                    in_parent.append(0)
            if wants_own:
                own[box] = len(unknown) - start[box]
        for place in inherited:
            in_parent[place] = latest[unknown[place]] - start[box]
        start[box + 1] = len(unknown)
        orphans.append(box)
    return cell, own, start, np.array(unknown), np.array(in_parent)


@lru_cache(maxsize=_CACHED_PLANS)
def _plan(cells_x: int, cells_v: int, degree_x: int, degree_v: int, total_degree: float) -> _Plan:
    # A vertex function counts for nothing here, so that the edges keep all their unknowns.
    vertex = -total_degree
    degrees_x = np.array([vertex, *range(2, degree_x + 1), vertex])
    degrees_v = np.array([vertex, *range(2, degree_v + 1), vertex])
    is_used = degrees_x[:, None] + degrees_v <= total_degree
    cell, own, start, unknown, in_parent = _fronts(cells_x, cells_v, is_used)
    # An index without a sign needs no check for counting from the end.
    return _Plan(cell, own, start, unknown.astype(np.uint32), in_parent.astype(np.uint32))


@compiled
def _cell_front(in_x: Matrix, in_v: Matrix, along_x: Vector, along_v: Vector, degree_x: int, degree_v: int) -> Matrix:
    """The sum of the products of a cell's factors, for the unknowns with these places among its functions."""
    entries = np.dot(in_x.T, in_v)  # by pair of functions in x, and by pair in v
    front = np.empty((len(along_x), len(along_x)))
    for row in range(len(front)):
        test_x = np.uint32(along_x[row] * (degree_x + 1))
        test_v = np.uint32(along_v[row] * (degree_v + 1))
        for column in range(len(front)):
            front[row, column] = entries[test_x + along_x[column], test_v + along_v[column]]
    return front


@compiled
def _eliminate(front: Matrix, own: int, factors: Vector) -> None:
    """Take C P⁻¹ R from the S of a front [[P, R], [C, S]], and start `factors` with P⁻¹ [I, R] and then (C P⁻¹)ᵀ."""
    size = len(front)
    shared = size - own
    pivot_row = np.empty(size)
    for k in range(own):
        inverse = 1 / front[k, k]
        front[k, k] = 1.0
        for i in range(size):
            pivot_row[i] = front[k, i] * inverse
        for row in range(own):
            factor = front[row, k]
            front[row, k] = 0.0
            for i in range(size):
                front[row, i] -= factor * pivot_row[i]
        for i in range(size):
            front[k, i] = pivot_row[i]
    for k in range(own):
        for i in range(size):
            factors[np.uint64(k * size + i)] = front[k, i]
    if own == 0 or shared == 0:
        return
    rest = front[own:]
    coupling = np.empty((shared, own))
    for row in range(shared):
        for k in range(own):
            coupling[row, k] = rest[row, k]
    update = np.dot(coupling, front[:own])
    for row in range(shared):
        for k in range(own):
            factors[np.uint64(own * size + k * shared + row)] = update[row, k]
        for i in range(size):
            rest[row, i] -= update[row, i]


@compiled
def _factorise(
    in_x: Matrix,
    in_v: Matrix,
    degree_x: int,
    degree_v: int,
    cell: Vector,
    own: Vector,
    start: Vector,
    unknown: Vector,
    in_parent: Vector,
) -> Vector:
    """What `_eliminate` leaves of each box, in turn. `in_x` and `in_v` have the axes (cell, term, test and trial)."""
    cells_v = len(in_v)
    size_v = cells_v * degree_v + 1
    offsets = np.zeros(len(own) + 1, np.int64)
    for box in range(len(own)):
        offsets[box + 1] = offsets[box] + own[box] * (2 * (start[box + 1] - start[box]) - own[box])
    factors = np.empty(offsets[-1])
    orphans = [(0, np.empty((0, 0)))]  # the boxes whose parent is still to come, on top of one that sets the type
    for box in range(len(own)):
        size = start[box + 1] - start[box]
        if cell[box] == _HALVED:
            front = np.zeros((size, size))
            for _ in range(2):
                half, its_front = orphans.pop()
                places = in_parent[start[half] : start[half + 1]]
                shared = range(np.uint64(own[half]), np.uint64(len(places)))
                for row in shared:
                    target = places[row]
                    for column in shared:
                        front[target, places[column]] += its_front[row, column]
        else:
            cell_x = cell[box] // cells_v
            cell_v = cell[box] % cells_v
            along_x = np.empty(size, np.uint32)
            along_v = np.empty(size, np.uint32)
            for k in range(size):
                along_x[k] = unknown[start[box] + k] // size_v + 1 - cell_x * degree_x
                along_v[k] = unknown[start[box] + k] % size_v - cell_v * degree_v
            front = _cell_front(in_x[cell_x], in_v[cell_v], along_x, along_v, degree_x, degree_v)
        _eliminate(front, own[box], factors[offsets[box] :])
        orphans.append((box, front))
    return factors


@compiled
def _substitute(factors: Vector, own: Vector, start: Vector, unknown: Vector, right_side: Vector) -> Vector:
    """Up through the boxes, passing on what their own unknowns add to the shared ones; then down, solving."""
    reduced = right_side.copy()
    solution = np.zeros(len(right_side))
    work = np.empty(len(right_side))
    at = np.uint64(0)
    for box in range(len(own)):
        first = np.uint64(start[box])
        count = np.uint64(own[box])
        size = np.uint64(start[box + 1]) - first
        shared = size - count
        at += count * size
        for i in range(shared):
            work[i] = 0.0
        for k in range(count):
            value = reduced[unknown[first + k]]
            for i in range(shared):
                work[i] += value * factors[at + i]
            at += shared
        for i in range(shared):
            reduced[unknown[first + count + i]] -= work[i]
    for box in range(len(own) - 1, -1, -1):
        first = np.uint64(start[box])
        count = np.uint64(own[box])
        size = np.uint64(start[box + 1]) - first
        at -= count * size + count * (size - count)
        for i in range(count):
            work[i] = reduced[unknown[first + i]]
        for i in range(count, size):
            work[i] = -solution[unknown[first + i]]
        for k in range(count):
            total = 0.0
            for i in range(size):
                total += factors[at + k * size + i] * work[i]
            solution[unknown[first + k]] = total
    return solution


def _by_cell(factors: list[Matrix]) -> Matrix:
    """Each term's cell matrices in one array, with the axes that `_factorise` takes."""
    return np.concatenate(factors, axis=1).reshape(len(factors[0]), len(factors), -1)


def factorise_products(space: TensorSpace, products: list[Product]) -> Callable[[Vector], Vector]:
    """Solve with a sum of Kronecker products, for the unknowns that are not at either end in x."""
    x, v = space.x, space.v
    plan = _plan(x.cells, v.cells, x.degree, v.degree, min(space.total_degree, x.degree + v.degree))
    in_x = _by_cell([product.in_x for product in products])
    in_v = _by_cell([product.in_v for product in products])
    factors = _factorise(in_x, in_v, x.degree, v.degree, *plan)
    return lambda right_side: _substitute(factors, plan.own, plan.start, plan.unknown, right_side)
