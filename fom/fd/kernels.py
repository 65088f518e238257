"""The compiled loops of the ADI schemes.

A field has shape (variances + 4, spots + 4). The two rings of zeros around it let every node use the
same five-point stencils, so the inner loops have no branches and vectorise.
"""

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled

# Indices are unsigned, and no row is taken as a view: numba's test for a negative index and its reference
# counts would each keep these loops from vectorising.
_1, _2, _3, _4 = (np.uint64(n) for n in (1, 2, 3, 4))


@compiled
def apply(
    u: Matrix, s: Matrix, v: Matrix, held: Vector, mixed: float, straight: float, base: Matrix, out: Matrix
) -> None:
    """out = base + (mixed F0 + straight (F1 + F2)) u, from the operator's stencils in spot and variance.

    F is 0 at the `held` nodes in the spot.
    """
    n, slope = np.uint64(u.shape[1] - 4), np.empty(u.shape[1])
    for j in range(np.uint64(u.shape[0] - 4)):
        k = j + _2
        m0, m1, m2 = mixed * v[j, 7], mixed * v[j, 8], mixed * v[j, 9]
        w0, w1, w2, w3, w4, level, drift = v[j, 0], v[j, 1], v[j, 2], v[j, 3], v[j, 4], v[j, 5], v[j, 6]
        for i in range(n + _4):
            slope[i] = m0 * u[j + _1, i] + m1 * u[k, i] + m2 * u[j + _3, i]
        for i in range(n):
            # The loop is bound by its loads. Each stencil sums to 0, so differences spare its centre.
            c = i + _2
            here = u[k, c]
            left, right = u[k, i + _1] - here, u[k, i + _3] - here
            diffusion = s[0, i] * left + s[2, i] * right
            convection = s[3, i] * (u[k, i] - here) + s[4, i] * left + s[6, i] * right + s[7, i] * (u[k, i + _4] - here)
            along_v = w0 * u[j, c] + w1 * u[j + _1, c] + w2 * here + w3 * u[j + _3, c] + w4 * u[j + _4, c]
            across = s[8, i] * (slope[i + _1] - slope[c]) + s[10, i] * (slope[i + _3] - slope[c])
            out[k, c] = base[k, c] + straight * (level * diffusion + drift * convection + along_v) + across
        for node in held:
            out[k, node + 2] = base[k, node + 2]


@compiled
def factorise(diffusion: Matrix, convection: Matrix, levels: Vector, drifts: Vector, step: float, lu: Matrix) -> None:
    """LU factors of I - step (level diffusion + drift convection), for each level side by side.

    `lu` has shape (5, nodes + 4, levels): two lower diagonals, the inverse pivot, two upper diagonals.
    """
    lines = np.uint64(len(levels))
    work = np.empty((5, len(levels)))
    for i in range(np.uint64(diffusion.shape[1])):
        a0, a1, a2 = -step * diffusion[0, i], -step * diffusion[1, i], -step * diffusion[2, i]
        b0, b1, b2 = -step * convection[0, i], -step * convection[1, i], -step * convection[2, i]
        b3, b4 = -step * convection[3, i], -step * convection[4, i]
        for j in range(lines):
            far = drifts[j] * b0
            near = levels[j] * a0 + drifts[j] * b1 - far * lu[3, i, j]
            inverse = 1 / (1 + levels[j] * a1 + drifts[j] * b2 - far * lu[4, i, j] - near * lu[3, i + _1, j])
            right = (levels[j] * a2 + drifts[j] * b3 - near * lu[4, i + _1, j]) * inverse
            work[0, j], work[1, j], work[2, j] = far, near, inverse
            work[3, j], work[4, j] = right, drifts[j] * b4 * inverse
        for band in range(np.uint64(5)):
            for j in range(lines):
                lu[band, i + _2, j] = work[band, j]


@compiled
def sweep(right_side: Matrix, spot_lu: Matrix, variance_lu: Matrix, turned: Matrix, out: Matrix) -> None:
    """Solve along the spot and then along the variance.

    Each recurrence runs across all lines at once, which for the spot takes the transposed field `turned`.
    """
    rows, n = np.uint64(out.shape[0] - 4), np.uint64(out.shape[1] - 4)
    # The two lines before are carried in buffers of their own, since a loop that reads one row of an array
    # and writes another does not vectorise. What a sweep finds in them meets factors of 0.
    older, old = np.zeros(max(out.shape)), np.zeros(max(out.shape))
    _transpose(right_side[2:-2], turned)
    for i in range(n):
        k = i + _2
        for j in range(rows):
            new = (turned[k, j] - spot_lu[0, k, j] * older[j] - spot_lu[1, k, j] * old[j]) * spot_lu[2, k, j]
            older[j], old[j], turned[k, j] = old[j], new, new
    for i in range(n):
        k = n + _1 - i
        for j in range(rows):
            new = turned[k, j] - spot_lu[3, k, j] * old[j] - spot_lu[4, k, j] * older[j]
            older[j], old[j], turned[k, j] = old[j], new, new
    _transpose(turned, out[2:-2])
    for j in range(rows):
        k = j + _2
        far, near, inverse = variance_lu[0, k, 0], variance_lu[1, k, 0], variance_lu[2, k, 0]
        for i in range(n + _4):
            new = (out[k, i] - far * older[i] - near * old[i]) * inverse
            older[i], old[i], out[k, i] = old[i], new, new
    for j in range(rows):
        k = rows + _1 - j
        right, beyond = variance_lu[3, k, 0], variance_lu[4, k, 0]
        for i in range(n + _4):
            new = out[k, i] - right * old[i] - beyond * older[i]
            older[i], old[i], out[k, i] = old[i], new, new


@compiled
def _transpose(source: Matrix, target: Matrix) -> None:
    rows, columns = np.uint64(source.shape[0]), np.uint64(source.shape[1])
    for block in range(rows // _4):
        j = _4 * block
        for i in range(columns):
            a, b, c, d = source[j, i], source[j + _1, i], source[j + _2, i], source[j + _3, i]
            target[i, j], target[i, j + _1], target[i, j + _2], target[i, j + _3] = a, b, c, d
    for rest in range(rows // _4 * _4, rows):
        for i in range(columns):
            target[i, rest] = source[rest, i]


@compiled
def split_exercise(u: Matrix, multiplier: Matrix, forcing: Matrix, payoff: Vector, step: float) -> None:
    """The update of Ikonen and Toivanen's splitting, in place, after a step that was driven by `forcing`.

    A multiplier that lags behind the receding exercise region leaks a first-order error. So where it is
    falling, the next step's forcing is extrapolated, which cuts that error about threefold.
    """
    for j in range(2, u.shape[0] - 2):
        row, last, force = u[j, 2:], multiplier[j, 2:], forcing[j, 2:]
        for i in range(len(payoff)):
            held = row[i] - step * force[i]
            now = max(payoff[i] - held, 0.0) / step
            row[i] = max(held, payoff[i])
            force[i] = max(now + min(now - last[i], 0.0), 0.0)
            last[i] = now
