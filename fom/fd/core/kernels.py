"""The compiled loops of the ADI schemes.

A field has a row for each variance and a column for each spot. Both counts are padded to whole lanes, inside a frame of
zeros, so that every node uses the same stencils and no loop has a branch or a remainder.
"""

from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled
from fom.support.lanes import LANES, larger, load, spread, store, transposed

TOP = 2  # rows of the frame above the field, and below it
LEFT = LANES  # columns on each side: two would do, but these keep the lanes aligned

# The rows of a table of stencils, which has a column for each node. Each name is the centre of its stencil.
DIFFUSION = 1  # in the spot, of 3 nodes, for a variance of 1
CONVECTION = 5  # of 5 nodes. In the variance, this is all of F2.
SLOPE = 9  # of 3 nodes: this direction's factor of the mixed term
POINTWISE = 11  # in the variance: the factor of the spot's diffusion. In the spot: 0 where the price is held, else 1.
DRIFT = 12  # in the variance: the factor of the spot's convection, which is r - q
TABLE_ROWS = 13

# The LU factors along a line, for each node.
_NEAR = 0  # the lower diagonal over the pivot
_INVERSE = 1  # of the pivot
_RIGHT = 2  # the upper diagonal
FACTORS = 3  # the two outer diagonals follow from the stencil
LEAD = 2  # nodes of zeros before a line's first, so that elimination needs no special start


@compiled
def apply(
    u: Matrix,
    s: Matrix,
    v: Matrix,
    mixed: float,
    straight: float,
    base: Matrix,
    share: float,
    slope: Vector,
    out: Matrix,
) -> None:
    """out = share base + (mixed F0 + straight (F1 + F2)) u. `s` and `v` are the two directions' tables of stencils."""
    for row in range(v.shape[1]):
        j = row + TOP
        below = mixed * v[SLOPE - 1, row]
        level = mixed * v[SLOPE, row]
        above = mixed * v[SLOPE + 1, row]
        for i in range(LEFT, LEFT + s.shape[1], LANES):
            store(slope, (i,), below * load(u, (j - 1, i)) + level * load(u, (j, i)) + above * load(u, (j + 1, i)))

        diffusing = straight * v[POINTWISE, row]
        drifting = straight * v[DRIFT, row]
        far_below = straight * v[CONVECTION - 2, row]
        below = straight * v[CONVECTION - 1, row]
        level = straight * v[CONVECTION, row]
        above = straight * v[CONVECTION + 1, row]
        far_above = straight * v[CONVECTION + 2, row]
        for node in range(0, s.shape[1], LANES):
            i = node + LEFT
            # The loop is bound by its loads. Each stencil in the spot sums to 0, so differences spare its centre.
            here = load(u, (j, i))
            left = load(u, (j, i - 1)) - here
            right = load(u, (j, i + 1)) - here
            diffusion = load(s, (DIFFUSION - 1, node)) * left + load(s, (DIFFUSION + 1, node)) * right
            convection = (
                load(s, (CONVECTION - 2, node)) * (load(u, (j, i - 2)) - here)
                + load(s, (CONVECTION - 1, node)) * left
                + load(s, (CONVECTION + 1, node)) * right
                + load(s, (CONVECTION + 2, node)) * (load(u, (j, i + 2)) - here)
            )
            along_variance = (
                far_below * load(u, (j - 2, i))
                + below * load(u, (j - 1, i))
                + level * here
                + above * load(u, (j + 1, i))
                + far_above * load(u, (j + 2, i))
            )
            middle = load(slope, (i,))
            total = (
                share * load(base, (j, i))
                + load(s, (SLOPE - 1, node)) * (load(slope, (i - 1,)) - middle)
                + load(s, (SLOPE + 1, node)) * (load(slope, (i + 1,)) - middle)
            )
            total = total + diffusing * diffusion + drifting * convection
            store(out, (j, i), total + load(s, (POINTWISE, node)) * along_variance)


@compiled
def factorise(stencils: Matrix, levels: Vector, drifts: Vector, step: float, lu: Matrix) -> None:
    """LU factors of I - step (level diffusion + drift convection), for as many lines as there are levels.

    `lu` has the shape (lines / LANES, LEAD + nodes, FACTORS, LANES).
    """
    for node in range(stencils.shape[1]):
        at = node + LEAD
        beyond_old = stencils[CONVECTION + 2, max(node - 1, 0)]
        beyond_older = stencils[CONVECTION + 2, max(node - 2, 0)]
        for block in range(len(lu)):  # inside, so that the divisions of all the blocks overlap
            level = -step * load(levels, (block * LANES,))
            drift = -step * load(drifts, (block * LANES,))
            far = drift * stencils[CONVECTION - 2, node]
            near = level * stencils[DIFFUSION - 1, node] + drift * stencils[CONVECTION - 1, node]
            pivot = 1.0 + level * stencils[DIFFUSION, node] + drift * stencils[CONVECTION, node]
            right = level * stencils[DIFFUSION + 1, node] + drift * stencils[CONVECTION + 1, node]

            near = near - far * load(lu, (block, at - 2, _RIGHT, 0))
            pivot = pivot - far * (drift * beyond_older) * load(lu, (block, at - 2, _INVERSE, 0))
            right = right - near * (drift * beyond_old) * load(lu, (block, at - 1, _INVERSE, 0))
            inverse = 1.0 / (pivot - near * load(lu, (block, at - 1, _RIGHT, 0)))
            store(lu, (block, at, _NEAR, 0), near * inverse)
            store(lu, (block, at, _INVERSE, 0), inverse)
            store(lu, (block, at, _RIGHT, 0), right * inverse)


@compiled
def sweep_spot(
    right_side: Matrix, s: Matrix, drifts: Vector, step: float, lu: Matrix, turned: Matrix, out: Matrix
) -> None:
    """Solve along the spot. Four rows run side by side, so squares of the field are turned on the way in and out."""
    nodes = s.shape[1]
    for block in range(len(lu)):
        j = TOP + block * LANES
        drift = -step * load(drifts, (block * LANES,))
        old = older = spread(0.0)
        for first in range(0, nodes, LANES):
            i = first + LEFT
            columns = transposed(
                load(right_side, (j, i)),
                load(right_side, (j + 1, i)),
                load(right_side, (j + 2, i)),
                load(right_side, (j + 3, i)),
            )
            for k in range(LANES):
                node = first + k
                known = columns[k] - drift * s[CONVECTION - 2, node] * older
                new = (
                    known * load(lu, (block, node + LEAD, _INVERSE, 0)) - load(lu, (block, node + LEAD, _NEAR, 0)) * old
                )
                store(turned, (node, 0), new)
                older, old = old, new

        old = older = spread(0.0)
        for first in range(nodes - LANES, -1, -LANES):
            oldest = fourth = old
            for k in range(LANES):
                node = first + LANES - 1 - k
                beyond = drift * s[CONVECTION + 2, node] * load(lu, (block, node + LEAD, _INVERSE, 0))
                new = load(turned, (node, 0)) - beyond * older - load(lu, (block, node + LEAD, _RIGHT, 0)) * old
                fourth, oldest, older, old = oldest, older, old, new
            rows = transposed(old, older, oldest, fourth)
            for k in range(LANES):
                store(out, (j + k, first + LEFT), rows[k])


@compiled
def sweep_variance(v: Matrix, step: float, lu: Matrix, field: Matrix) -> None:
    """Solve along the variance, in place. All the columns have the same factors."""
    rows = v.shape[1]
    end = field.shape[1] - LEFT
    for row in range(rows):
        j = row + TOP
        inverse = lu[0, row + LEAD, _INVERSE, 0]
        near = lu[0, row + LEAD, _NEAR, 0]
        far = -step * v[CONVECTION - 2, row] * inverse
        for i in range(LEFT, end, LANES):
            new = inverse * load(field, (j, i)) - far * load(field, (j - 2, i)) - near * load(field, (j - 1, i))
            store(field, (j, i), new)
    for row in range(rows - 1, -1, -1):
        j = row + TOP
        right = lu[0, row + LEAD, _RIGHT, 0]
        beyond = -step * v[CONVECTION + 2, row] * lu[0, row + LEAD, _INVERSE, 0]
        for i in range(LEFT, end, LANES):
            new = load(field, (j, i)) - beyond * load(field, (j + 2, i)) - right * load(field, (j + 1, i))
            store(field, (j, i), new)


@compiled
def add(field: Matrix, weight: float, other: Matrix) -> None:
    """field += weight other, in place."""
    for i in range(TOP * field.shape[1], field.size - TOP * field.shape[1], LANES):
        store(field, (0, i), load(field, (0, i)) + weight * load(other, (0, i)))


@compiled
def revise_multiplier(
    u: Matrix, change: Matrix, payoff: Vector, step: float, multiplier: Matrix, euler: Matrix
) -> None:
    """Ikonen and Toivanen's update of the multiplier for a predicted `change`, in place, with its share of `euler`."""
    per_time = 1 / step
    for j in range(TOP, len(u) - TOP):
        for node in range(0, len(payoff), LANES):
            i = node + LEFT
            shortfall = load(payoff, (node,)) - load(u, (j, i)) - load(change, (j, i))
            old = load(multiplier, (j, i))
            new = larger(old + per_time * shortfall, 0.0)
            store(euler, (j, i), load(euler, (j, i)) + step * (new - old))
            store(multiplier, (j, i), new)


@compiled
def split_exercise(u: Matrix, payoff: Vector, step: float, multiplier: Matrix) -> None:
    """Their update of the price and the multiplier, in place, after a step that the multiplier drove."""
    per_time = 1 / step
    for j in range(TOP, len(u) - TOP):
        for node in range(0, len(payoff), LANES):
            i = node + LEFT
            floor = load(payoff, (node,))
            continuing = load(u, (j, i)) - step * load(multiplier, (j, i))
            store(u, (j, i), larger(continuing, floor))
            store(multiplier, (j, i), per_time * larger(floor - continuing, 0.0))
