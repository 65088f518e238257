"""The Heston operator on a tensor product of continuous elements, as fixed terms with scalar coefficients.

The test functions carry the weight v^power. With the power of the variance's own stationary law, or a
lower one, the form stays coercive at v = 0 however far Feller's condition fails, and needs no boundary
condition there. Nor does the top: the variance's own noise fades out over the last cell. Any condition
would leave a layer there, which for a small sigma is too thin to resolve and pollutes the whole field.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fom.fem.tensor.line import Line
from fom.model import Heston
from fom.support.arrays import Matrix, Number, Operator, Vector

Product = tuple[Matrix, Matrix]  # the cell matrices of a Kronecker product's factors, in x and in v


def weight_power(model: Heston) -> float:
    """Rounded down, so that few quadrature rules are ever made."""
    feller = 2 * model.kappa * model.theta / max(model.sigma**2, 1e-300)
    return max(math.floor(50 * min(feller, 1.0)), 1) / 50 - 1


def coefficients(
    kappa: Number, theta: Number, sigma: Number, rho: Number, rate: Number, dividend: Number
) -> list[Number]:
    """One for each of `TensorSpace.terms`."""
    return [1.0, sigma**2, rho * sigma, kappa * theta, kappa, rate - dividend, abs(rate - dividend), rate]


@dataclass(frozen=True, eq=False)
class TensorSpace:
    """A field has shape (x.size, v.size), and is flattened with v running fastest."""

    x: Line
    v: Line

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.size, self.v.size

    @cached_property
    def mass(self) -> Product:
        return self.x.form(0, 0), self.v.form(0, 0)

    @cached_property
    def terms(self) -> list[Product]:
        """The operator is the sum of these, each times its entry of `coefficients`.

        Upwinding takes kappa theta + kappa v as the speed in v, a bound that is linear in the coefficients.
        """
        x, v, (mass_x, mass_v) = self.x, self.v, self.mass
        level, slope_x = v.quadrature[0], x.form(0, 1)
        s = np.maximum(level - v.nodes[-2], 0.0) / v.widths[-1]
        fade, fade_slope = (1 - s**2) ** 2, -4 * s * (1 - s**2) / v.widths[-1]
        return [
            (0.5 * (x.form(1, 1) + slope_x), v.form(0, 0, level)),
            (mass_x, 0.5 * (v.form(1, 1, level * fade) + v.form(0, 1, (v.power + 1) * fade + level * fade_slope))),
            (slope_x.swapaxes(1, 2), v.form(0, 1, level * fade)),
            (mass_x, v.damping() - v.form(0, 1)),
            (mass_x, v.damping(level) + v.form(0, 1, level)),
            (-slope_x, mass_v),
            (x.damping(), mass_v),
            self.mass,
        ]

    def factors(self, product: Product) -> tuple[Matrix, Matrix]:
        return self.x.assemble(product[0]), self.v.assemble(product[1])

    def matrix(self, product: Product) -> Operator:
        """One term as a sparse matrix, on the unknowns that are not at either end in x."""
        from scipy import sparse

        in_x, in_v = self.factors(product)
        return sparse.kron(sparse.csr_array(in_x[1:-1, 1:-1]), sparse.csr_array(in_v), format="csr")

    def probe(self, x: Vector, v: Vector) -> Operator:
        """The sparse matrix from a flat field to its values at the points."""
        from scipy import sparse

        (first_x, in_x), (first_v, in_v) = self.x.weights(x), self.v.weights(v)
        offsets = np.arange(self.x.degree + 1)[:, None] * self.v.size + np.arange(self.v.degree + 1)
        columns = (first_x * self.v.size + first_v)[:, None] + offsets.ravel()
        entries = (in_x.swapaxes(1, 2) * in_v).ravel(), columns.ravel(), offsets.size * np.arange(len(x) + 1)
        return sparse.csr_array(entries, (len(x), math.prod(self.shape)))
