"""The online step of the equation-free models: a kernel gives the weights of fixed modes.

For American options the modes hold the price less a baseline, on a coordinate that pins both places where
it is rough: -1 is deep in the exercise region, 0 the exercise boundary, 1 the strike and 2 the far end.
"""

from collections.abc import Mapping

import numpy as np

from fom.contracts import Call
from fom.fourier.lewis import unit_puts
from fom.model import PARAMETERS, Heston
from fom.support.arrays import Matrix, Vector, column
from fom.support.compiled import compiled
from fom.systems.box import Box, to_unit
from rom.options.trained.box import Points
from rom.options.trained.families import Family
from rom.options.trained.window import Times, parameter_sets, variance_weights
from rom.regression import kernel

LAYOUT = {
    "lengths": "f inputs",
    "centres": "f centres inputs",
    "weights": "f centres modes",
    "edge_centres": "f edge_centres inputs",
    "edge_weights": "f edge_centres variances times",
    "modes": "s modes variances times coordinates",
    "spread": "f variances times coordinates",
    "variances": "f variances",
    "times": "f times",
    "coordinates": "f coordinates",
    "ends": "f ends",
}
_FOURIER_TOL = 2e-5  # its estimate is cautious: the true error is about a hundredth of this


def features(family: Family, box: Box, rows: Matrix) -> Matrix:
    """The inputs in the unit cube, in the combinations that prices are smoothest in."""
    ends = box.ends(family.inputs)
    both = np.vstack([ends, rows])
    both[:, 1] *= both[:, 0]
    both[:, :2] = np.log(both[:, :2] + (0.01 * both[1, :2] + 1e-12))
    if not family.is_vanilla:  # the rate that early exercise earns, and the drift
        earned, other = (5, 4) if family.payoff is Call else (4, 5)
        both[:2, other] = both[1::-1, other].copy()
        both[:, other] = both[:, earned] - both[:, other]
    return to_unit(both[2:], both[:2])


def baseline(family: Family, points: Points, size: int, tol: float) -> tuple[Vector, Vector]:
    """The European price, and a smooth maximum of it and the value of exercising now.

    The second has most of the early-exercise premium's steep parts, which a kernel would learn slowly.
    """
    spot, rate, dividend, maturity = (points[name] for name in ("spot", "rate", "dividend", "maturity"))
    k = column(np.log(spot) + (rate - dividend) * maturity, size)
    held = unit_puts(Heston(*(points[name] for name in PARAMETERS)), maturity, k, tol)[0][0]
    held, now, earned = (held + np.expm1(k), spot - 1, dividend) if family.payoff is Call else (held, 1 - spot, rate)
    held *= np.exp(-rate * maturity)
    return held, 0.5 * (now + held + np.sqrt((now - held) ** 2 + (0.5 * earned * maturity) ** 2))


def held_clear(edges: Matrix, ends: Vector) -> Matrix:
    """The boundary, kept off the strike and the end of the coordinate."""
    return np.clip(edges, *sorted([0.95 * ends[0], 0.01 * np.sign(ends[0])]))


@compiled
def _short_product(weights: Matrix, basis: Matrix) -> Matrix:
    """weights @ basis in double precision, without the copy that numpy would make of a single-precision basis."""
    out = np.zeros((len(weights), basis.shape[1]))
    for row in range(len(weights)):
        for mode in range(len(basis)):
            weight = weights[row, mode]
            for i in range(basis.shape[1]):
                out[row, i] += weight * basis[mode, i]
    return out


def is_consistent(family: Family, arrays: Mapping[str, Matrix], sizes: Mapping[str, int]) -> bool:
    enough = min(sizes["variances"], sizes["coordinates"], sizes["times"]) > 1
    return enough and sizes["ends"] == 2 and (sizes["edge_centres"] > 0) == family.american


def evaluate(family: Family, box: Box, arrays: Mapping[str, Matrix], points: Points) -> tuple[Vector, Vector]:
    sets, modes, nodes = parameter_sets(family, points), arrays["modes"], arrays["coordinates"]
    unit = features(family, box, sets.inputs)
    in_v = variance_weights(arrays["variances"], sets)

    def at_v0(weights: Matrix, basis: Matrix) -> Matrix:
        multiply = _short_product if len(unit) < 4 else np.matmul
        fields = multiply(weights, basis.reshape(len(basis), -1)).reshape(len(unit), in_v.shape[1], -1)
        return in_v[:, None] @ fields

    when = Times.of(points, sets, arrays["times"], len(arrays["times"]))
    coordinate = family.coordinate(points)
    if family.american:
        edges, ends = at_v0(kernel(unit, arrays["edge_centres"]), arrays["edge_weights"]), arrays["ends"]
        edge = held_clear(when.curve(edges), ends)
        between, beyond = 1 - coordinate / edge, coordinate / ends[1]
        coordinate = np.where(
            beyond > 0, 1 + beyond, np.where(between > 0, between, (edge - coordinate) / (ends[0] - edge))
        )
    tables = at_v0(kernel(unit * arrays["lengths"], arrays["centres"]) @ arrays["weights"], modes)
    values, indicator = when.surfaces([tables, in_v @ arrays["spread"].reshape(in_v.shape[1], -1)], nodes, coordinate)
    if family.american:
        european, base = baseline(family, points, len(values), _FOURIER_TOL)
        values = np.maximum(base + values, european)
    return values, np.abs(indicator)
