"""Discontinuous polynomials on a grid of rectangles, each cut in two."""

from dataclasses import dataclass

import numpy as np
import skfem
from scipy import sparse

from fom.pde.traded import TradedRegion
from fom.support.arrays import Operator, Vector

_ELEMENTS = {1: skfem.ElementTriP1, 2: skfem.ElementTriP2, 3: skfem.ElementTriP3}
# A probe looks this far, in cells, from its point in eight directions: one into each octant around a corner.
_NUDGE = 1e-9
_DIRECTIONS = (np.arange(8) + 0.5) * np.pi / 4


@dataclass(frozen=True, eq=False)
class Triangles:
    """`v` and `x` are the lines of the grid."""

    v: Vector
    x: Vector
    degree: int

    def basis(self, order: int | None = None) -> skfem.Basis:
        """With a quadrature of this order: by default, the least that is exact for the operator."""
        # Rectangle (i, j) holds the triangles 2 n and 2 n + 1, n = i (len(x) - 1) + j, which `probe` relies on.
        corner = (np.arange(len(self.v) - 1)[:, None] * len(self.x) + np.arange(len(self.x) - 1)).ravel()
        across = corner + len(self.x) + 1
        first = [corner, corner + 1, across]
        second = [corner, across - 1, across]
        cells = np.stack([first, second], axis=-1)  # (vertex, rectangle, triangle)
        points = np.array(np.meshgrid(self.v, self.x, indexing="ij")).reshape(2, -1)
        mesh = skfem.MeshTri(points, np.ascontiguousarray(cells.reshape(3, -1)))
        return skfem.Basis(mesh, skfem.ElementDG(_ELEMENTS[self.degree]()), intorder=order or 2 * self.degree + 1)

    def weighted_mass(self, region: TradedRegion, grows: bool) -> Operator:
        """Where the price `grows` with the spot, it is weighed as a share of the spot."""
        basis = self.basis()
        v, x = np.asarray(basis.global_coordinates())
        weight = region.in_log_spot(x) * region.in_variance(v)
        if self.v[0] > 0:
            weight *= region.between_layers(v)
        if grows:
            weight /= 1 + np.exp(2 * (x - region.centre))
        return sparse.csr_array(skfem.BilinearForm(lambda u, w, _: weight * u * w).assemble(basis))

    def probe(self, v: Vector, x: Vector) -> Operator:
        """The matrix from coefficients to values. On an edge or corner it averages the traces around.

        scikit-fem's `probes` takes either trace there, and 27 ms for 1,000 points where this takes 2.4.
        """
        element = _ELEMENTS[self.degree]()
        size = len(element.doflocs)
        rows = []
        columns = []
        values = []
        for nudge_v, nudge_x in zip(_NUDGE * np.cos(_DIRECTIONS), _NUDGE * np.sin(_DIRECTIONS)):
            i, along_v = _locate(self.v, v, nudge_v)
            j, along_x = _locate(self.x, x, nudge_x)
            in_second = along_v + nudge_v > along_x + nudge_x
            local = np.where(in_second, [along_v - along_x, along_x], [along_x - along_v, along_v])
            first = 2 * (i * (len(self.x) - 1) + j)
            triangle = np.where(in_second, first + 1, first)
            for function in range(size):
                rows.append(np.arange(len(v)))
                columns.append(triangle * size + function)
                values.append(element.lbasis(local, function)[0] / len(_DIRECTIONS))
        shape = len(v), 2 * size * (len(self.v) - 1) * (len(self.x) - 1)
        return sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)


def _locate(lines: Vector, points: Vector, nudge: float) -> tuple[Vector, Vector]:
    """The cell that holds each nudged point, and where in it the point itself lies."""
    position = np.interp(points, lines, np.arange(len(lines)))
    cell = np.clip(np.floor(position + nudge).astype(int), 0, len(lines) - 2)
    return cell, position - cell
