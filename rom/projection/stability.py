"""The stability constant of the error bound: a proved upper bound on the logarithmic norm, over a box of parameters.

    rate(p) >= max over u of  -uᵀA(p) u / uᵀM u

That maximum is convex in the coefficients of A's affine terms. So rates at the vertices of a convex hull of those
coefficients bound it inside, and using them costs nothing of the full size.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.systems.box import Box, Parameters, sobol
from fom.systems.matrices import is_positive_definite
from fom.systems.terms import MatrixSum

# A rate is found to this share of itself, or of 1 / (the last time). Finer costs a factorisation for each halving,
# and would sharpen a bound by a tenth at most.
_RESOLUTION = 0.1
_MOST_CORNER_AXES = 6  # 64 corners; a box with more is probed at its lowest corner and inside
_EDGE_LEVELS = 3  # halvings of each edge of the box, along which a coefficient such as sigma^2 bends the hull
_INNER_PROBES = 256
_MOST_VERTICES = 160
# A probe outside the hull is moved this many times its gap further out. At 1 the new vertex is where the tangents
# of a parabola meet, and covers the whole arc.
_PUSH = 1.2
_ROUNDING_ROOM = 1.001  # a bracket one resolution wide must count as narrow enough, however it was rounded
_NNLS_STEPS = 50  # for each unknown: far more than scipy's default, as running out of them raises
# The mass matrix's share of its diagonal feeds only the crude rates, so a rough one from few factorisations will do.
_FIRST_SHARE = 0.25
_SHARE_DIVISOR = 8


def least_rate(stiffness: Operator, mass: Operator, horizon: float, guess: float = 0.0) -> float:
    """A rate that a factorisation has proved, and that is near the least. `horizon` is the last time."""
    symmetric = 0.5 * (stiffness + stiffness.T)

    def resolution(rate: float) -> float:
        return _RESOLUTION * max(abs(rate), 1 / horizon)

    # The stride doubles until the least rate is bracketed, and then bisection takes over.
    proved = np.inf
    refuted = -np.inf
    rate = guess
    stride = resolution(guess)
    while np.isinf(proved - refuted) or proved - refuted > _ROUNDING_ROOM * resolution(proved):
        if is_positive_definite(symmetric + rate * mass):
            proved = rate
        else:
            refuted = rate
        if np.isinf(refuted):
            rate = proved - stride
        elif np.isinf(proved):
            rate = refuted + stride
        else:
            rate = 0.5 * (proved + refuted)
        stride *= 2
    return proved


def scaled_norm(matrix: Operator, mass: Operator) -> float:
    """Gershgorin's bound on |u' matrix u| over u' D u, where D is the diagonal of the mass matrix."""
    scale = mass.diagonal() ** -0.5
    return float(np.max(0.5 * scale * (abs(matrix) @ scale + abs(matrix.T) @ scale)))


class Cover(NamedTuple):
    """How the hull serves some coefficients."""

    rate: float  # at the nearest point that it reaches
    gap: Vector  # from there to the coefficients
    gap_rate: float  # the most that crossing the gap can add

    @property
    def total(self) -> float:
        return self.rate + self.gap_rate


@dataclass(frozen=True, eq=False)
class Stability:
    """Each vertex and direction is a row, in the space of the terms' coefficients."""

    vertices: Matrix
    vertex_rates: Vector
    directions: Matrix  # along which the rate grows little, as it does where diffusion is added
    direction_rate: float  # for one whole step along any of them
    term_rates: Vector  # for a unit of each coefficient, of either sign: crude, but true everywhere
    spans: Vector  # of the coefficients over the box, which make them comparable

    def rate(self, weights: Vector) -> float:
        """For the stiffness with these coefficients."""
        return self.cover(weights).total

    def cover(self, weights: Vector) -> Cover:
        """From the hull alone, or with its directions, whichever proves the lower rate."""
        alone = self._nearest(weights, self.directions[:0])
        extended = self._nearest(weights, self.directions)
        return min(alone, extended, key=lambda cover: cover.total)

    def _nearest(self, weights: Vector, directions: Matrix) -> Cover:
        from scipy.optimize import nnls

        count = len(self.vertices)
        offsets = np.vstack([self.vertices - weights, directions])
        on_vertices = np.where(np.arange(len(offsets)) < count, 1.0, 0.0)
        # Shares that add up to 1 over the vertices, and whose offsets cancel.
        equations = np.vstack([(offsets / self.spans).T, on_vertices])
        shares, _ = nnls(equations, np.eye(len(equations))[-1], maxiter=_NNLS_STEPS * len(offsets))
        shares /= shares[:count].sum()
        rate = shares[:count] @ self.vertex_rates + shares[count:].sum() * self.direction_rate
        gap = -shares @ offsets
        return Cover(float(rate), gap, gap_rate=float(np.abs(gap) @ self.term_rates))

    def with_vertex(self, weights: Vector, rate: float) -> "Stability":
        vertices = np.vstack([self.vertices, weights])
        return replace(self, vertices=vertices, vertex_rates=np.append(self.vertex_rates, rate))


def prove_stability(stiffness: MatrixSum, mass: Operator, box: Box, horizon: float, too_fast: float) -> Stability:
    """Coefficients are opaque functions, so the hull comes from probes, and `rate` checks each point against it.

    The work ends early at a vertex whose rate is `too_fast` or more.
    """
    corners = box.corners() if len(box.varying) <= _MOST_CORNER_AXES else box.points(np.zeros((1, len(box.varying))))
    probes = np.array([stiffness.weights(point) for point in (*corners, *_probes(box))])
    spans = np.ptp(probes, axis=0)
    slight = _RESOLUTION / horizon

    def holds(weights: Vector, rate: float) -> bool:
        matrix = stiffness.combined(weights)
        return is_positive_definite(0.5 * (matrix + matrix.T) + rate * mass)

    axes = np.diag(spans)[spans > 0]
    directions = [step for step in (*axes, *-axes) if holds(step, slight)]
    stability = Stability(
        vertices=probes[:0],
        vertex_rates=np.zeros(0),
        directions=np.reshape(directions, (len(directions), len(spans))),
        direction_rate=slight,
        term_rates=np.array([scaled_norm(term.value, mass) for term in stiffness.terms]) / _least_share(mass),
        spans=np.where(spans > 0, spans, 1.0),
    )
    rate = 0.0
    for index, weights in enumerate(probes):
        outward = None
        if index >= len(corners):
            cover = stability.cover(weights)
            if cover.gap_rate <= slight:
                continue
            outward = weights + _PUSH * cover.gap
        rate = least_rate(stiffness.combined(weights), mass, horizon, guess=rate)
        stability = stability.with_vertex(weights, rate)
        if rate >= too_fast or len(stability.vertices) >= _MOST_VERTICES:
            break
        outward_rate = rate + _RESOLUTION * abs(rate) + slight
        if outward is not None and outward_rate < too_fast and holds(outward, outward_rate):
            stability = stability.with_vertex(outward, outward_rate)
    return stability


def _probes(box: Box) -> Iterator[Parameters]:
    """Along the edges, from coarse to fine, and then inside."""
    axes = len(box.varying)
    if 0 < axes <= _MOST_CORNER_AXES:
        for level in range(1, _EDGE_LEVELS + 1):
            places = np.arange(1, 2**level, 2) / 2**level
            for axis, ends, place in product(range(axes), product((0.0, 1.0), repeat=axes - 1), places):
                yield from box.points(np.insert(ends, axis, place)[None])
    yield from box.points(sobol(_INNER_PROBES, axes, seed=0))


def _least_share(mass: Operator) -> float:
    """A proved share of its own diagonal that the mass matrix exceeds."""
    from scipy import sparse

    diagonal = sparse.diags_array(mass.diagonal()) if sparse.issparse(mass) else np.diag(mass.diagonal())
    share = _FIRST_SHARE
    while not is_positive_definite(mass - share * diagonal):
        share /= _SHARE_DIVISOR
    return share
