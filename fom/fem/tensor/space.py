"""The Heston operator's weighted weak form on a tensor product of continuous elements, as an affine decomposition:

    A = sum_q c_q (X_q ⊗ V_q),    with the `Coefficients` c_q, and fixed matrices X_q along x and V_q along v

The test functions carry a weight that goes as v^power near 0. With the power of the variance's own stationary law,
or a lower one, the form stays coercive at v = 0 however far Feller's condition fails, and needs no boundary
condition there. Nor does the top: the variance's own noise fades out over the last cell. Any condition would leave
a layer there, which for a small sigma is too thin to resolve and pollutes the whole field.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from fom.equation import Coefficients, feller_ratio
from fom.fem.tensor.line import Line
from fom.model import Heston
from fom.pde.traded import TradedRegion
from fom.support.arrays import Matrix, Operator, Vector

_POWERS = 50  # the number of different weights, evenly spaced in their power


class Product(NamedTuple):
    """The cell matrices of a Kronecker product's two factors."""

    in_x: Matrix
    in_v: Matrix


class Part(NamedTuple):
    """Cell matrices in x, each of which is proportional to its cell's width to the power `width_power`."""

    in_x: Matrix
    width_power: int


def highest_weight_power(model: Heston) -> float:
    """That of the variance's stationary law, kept at most 0 and a step above -1, where v^power has no integral."""
    return _clipped_feller_ratio(model) - 1


def weight_power(model: Heston) -> float:
    """The highest, rounded down so that few quadrature rules are ever made."""
    return math.floor(_POWERS * _clipped_feller_ratio(model)) / _POWERS - 1


def _clipped_feller_ratio(model: Heston) -> float:
    # Where nothing lifts the variance from 0 it stays there, even with no noise.
    ratio = feller_ratio(model) if model.kappa * model.theta > 0 else 0.0
    return min(max(ratio, 1 / _POWERS), 1.0)


@dataclass(frozen=True, eq=False)
class TensorSpace:
    """A field has shape (x.size, v.size), and is flattened with v running fastest.

    `total_degree` lets a solver leave out the products that vanish on all of a cell's edges and whose two degrees add
    to more. Their coefficients are then 0. Assembled matrices always have them.
    """

    x: Line
    v: Line
    total_degree: float = math.inf

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.size, self.v.size

    @cached_property
    def mass(self) -> Product:
        return Product(self.x.form(0, 0), self.v.form(0, 0))

    @cached_property
    def parts_in_x(self) -> dict[str, list[Part]]:
        """Each term's factor in x as a sum of parts, which tells what it becomes on a stretched mesh."""
        mass = Part(self.mass.in_x, width_power=1)
        slope = self.x.form(0, 1)
        return {
            "one": [Part(0.5 * self.x.form(1, 1), width_power=-1), Part(0.5 * slope, width_power=0)],
            "sigma_squared": [mass],
            "rho_sigma": [Part(slope.swapaxes(1, 2).copy(), width_power=0)],
            "kappa_theta": [mass],
            "kappa": [mass],
            "drift": [Part(-slope, width_power=0)],
            "drift_size": [Part(self.x.damping(), width_power=0)],
            "rate": [mass],
        }

    @cached_property
    def terms(self) -> dict[str, Product]:
        """The operator is the sum of these, each times the field of `Coefficients` that has its name.

        Upwinding takes kappa theta + kappa v as the speed in v, a bound that is linear in the coefficients.
        """
        v = self.v
        level = v.quadrature.points
        into_last_cell = np.maximum(level - v.nodes[-2], 0.0) / v.widths[-1]
        fade_root = 1 - into_last_cell**2
        fade = fade_root**2
        fade_slope = (-4 / v.widths[-1]) * into_last_cell * fade_root
        noise = level * fade
        noise_slope = (v.local_power + 1) * fade + level * fade_slope  # of the weighted noise, over the weight
        in_v = {
            "one": v.form(0, 0, level),
            "sigma_squared": 0.5 * (v.form(1, 1, noise) + v.form(0, 1, noise_slope)),
            "rho_sigma": v.form(0, 1, noise),
            "kappa_theta": v.damping() - v.form(0, 1),
            "kappa": v.damping(level) + v.form(0, 1, level),
            "drift": self.mass.in_v,
            "drift_size": self.mass.in_v,
            "rate": self.mass.in_v,
        }
        return {
            name: Product(reduce(np.add, (part.in_x for part in parts)), in_v[name])
            for name, parts in self.parts_in_x.items()
        }

    def operator(self, weights: Coefficients) -> list[Product]:
        """The terms times these coefficients. Those that share their factor in x make one product."""
        merged: dict[int, Product] = {}
        for name, (in_x, in_v) in self.terms.items():
            if weight := getattr(weights, name):
                weighted = weight * in_v
                if id(in_x) in merged:
                    weighted += merged[id(in_x)].in_v
                merged[id(in_x)] = Product(in_x, weighted)
        return list(merged.values())

    def factors(self, product: Product) -> tuple[Matrix, Matrix]:
        return self.x.assemble(product.in_x), self.v.assemble(product.in_v)

    def matrix(self, product: Product) -> Operator:
        """One term as a sparse matrix, on the unknowns that are not at either end in x."""
        from scipy import sparse

        in_x, in_v = self.factors(product)
        return sparse.kron(sparse.csr_array(in_x[1:-1, 1:-1]), sparse.csr_array(in_v), format="csr")

    def weighted_mass(self, region: TradedRegion) -> Operator:
        """On the same unknowns. A weight in v that decays already is not made to fade further."""
        x, v = self.x, self.v
        in_v = None if v.decay else region.in_variance(v.quadrature.points)
        return self.matrix(Product(x.form(0, 0, region.in_log_spot(x.quadrature.points)), v.form(0, 0, in_v)))

    def probe(self, x: Vector, v: Vector) -> Operator:
        """The sparse matrix from a flat field to its values at the points."""
        from scipy import sparse

        first_x, in_x = self.x.weights(x)
        first_v, in_v = self.v.weights(v)
        offsets = np.arange(self.x.degree + 1)[:, None] * self.v.size + np.arange(self.v.degree + 1)
        columns = (first_x * self.v.size + first_v)[:, None] + offsets.ravel()
        values = in_x.swapaxes(1, 2) * in_v
        row_starts = offsets.size * np.arange(len(x) + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), (len(x), math.prod(self.shape)))
