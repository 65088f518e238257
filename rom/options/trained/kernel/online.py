"""The online stage of POD with kernel regression: field(p) = k(p, centres) @ weights @ modes, for a Matérn 5/2 kernel.

For an American option the field is on a front-fixing coordinate, and holds the price less a smooth maximum of the
European price E and the exercise value g:

    baseline = (g + E + sqrt((g - E)² + corner²)) / 2

The error indicator is the rms residual of the training fields at that node.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fom.contracts import Call
from fom.fourier.lewis import unit_puts
from fom.model import PARAMETERS, Heston
from fom.support.arrays import Matrix, Vector, column
from fom.support.compiled import compiled
from fom.systems.box import Box, to_unit
from rom.learning.kernels import matern_5_2
from rom.options.trained.box import Points
from rom.options.trained.families import Family
from rom.options.trained.kernel.front_fixing import Ends, from_log_spot
from rom.options.trained.readout import Times, parameter_sets, variance_weights
from rom.options.trained.spec import Spec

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
# With fewer parameter sets than this, converting the modes to double precision costs more than BLAS saves.
_SETS_FOR_BLAS = 4

# Stored models rely on the numbers below.
# A log is shifted by this share of its largest argument, so that a range from 0 is not crowded into one end.
_LOG_SHIFT = 0.01
_LEAST_LOG_SHIFT = 1e-12  # for a range that is fixed at 0
# The baseline rounds its corner over this share of what exercise earns until maturity, which bounds the premium.
_CORNER_SHARE = 0.5


class Carry(NamedTuple):
    """The names of the yield that early exercise earns, and of the one that it gives up."""

    earned: str
    forgone: str

    @classmethod
    def of(cls, family: Family) -> "Carry":
        if family.payoff is Call:
            return cls(earned="dividend", forgone="rate")
        return cls(earned="rate", forgone="dividend")


class Baseline(NamedTuple):
    european: Vector
    # The smooth maximum of that and the value of exercising now. It has most of the early-exercise premium's steep
    # parts, which a kernel would learn slowly.
    smooth_maximum: Vector


def features(family: Family, box: Box, rows: Matrix) -> Matrix:
    """`rows` of the family's inputs in the unit cube, in the combinations that prices are smoothest in.

    Kappa gives way to its log, theta to the log of kappa theta, and the forgone yield to the drift.
    """
    names = family.inputs
    values = dict(zip(names, rows.T))
    ends = dict(zip(names, box.ends(names).T))
    values["theta"] = values["kappa"] * values["theta"]
    ends["theta"] = ends["kappa"] * ends["theta"]
    for name in ("kappa", "theta"):
        _, highest = ends[name].tolist()
        shift = _LOG_SHIFT * highest + _LEAST_LOG_SHIFT
        values[name] = np.log(values[name] + shift)
        ends[name] = np.log(ends[name] + shift)
    if not family.is_vanilla:
        earned, forgone = Carry.of(family)
        values[forgone] = values[earned] - values[forgone]
        ends[forgone] = ends[earned] - ends[forgone][::-1]  # a difference is least where what it takes off is most
    return to_unit(np.array(list(values.values())).T, np.array(list(ends.values())).T)


def exercise_value(family: Family, spot: Vector) -> Vector:
    """Negative out of the money, so that it has no kink."""
    return spot - 1 if family.payoff is Call else 1 - spot


def baseline(family: Family, points: Points, size: int, tol: float) -> Baseline:
    """At `size` points, from Fourier prices that are good to `tol`."""
    maturity = points["maturity"]
    log_forward = column(np.log(points["spot"]) + (points["rate"] - points["dividend"]) * maturity, size)
    model = Heston(*(points[name] for name in PARAMETERS))
    (european,), _ = unit_puts(model, maturity, log_forward, tol)
    if family.payoff is Call:
        european = european + np.expm1(log_forward)
    european *= np.exp(-points["rate"] * maturity)

    now = exercise_value(family, points["spot"])
    corner = _CORNER_SHARE * points[Carry.of(family).earned] * maturity
    return Baseline(european, smooth_maximum=0.5 * (now + european + np.sqrt((now - european) ** 2 + corner**2)))


@compiled
def _short_product(weights: Matrix, basis: Matrix) -> Matrix:
    """weights @ basis in double precision, without the copy that numpy would make of a single-precision basis.

    One row by 128 x 3,240 takes 46 µs, against numpy's 160.
    """
    out = np.zeros((len(weights), basis.shape[1]))
    for row in range(len(weights)):
        for mode in range(len(basis)):
            weight = weights[row, mode]
            for i in range(basis.shape[1]):
                out[row, i] += weight * basis[mode, i]
    return out


def _at_v0(weights: Matrix, basis: Matrix, in_variance: Matrix) -> Matrix:
    """For each parameter set, the sum of the `basis` with its `weights`, read at its v0."""
    sets, variances = in_variance.shape
    multiply = _short_product if sets < _SETS_FOR_BLAS else np.matmul
    fields = multiply(weights, basis.reshape(len(basis), -1))
    return in_variance[:, None] @ fields.reshape(sets, variances, -1)


def is_consistent(spec: Spec, arrays: Mapping[str, Matrix], sizes: Mapping[str, int]) -> bool:
    can_interpolate = min(sizes["variances"], sizes["coordinates"], sizes["times"]) > 1
    has_boundary = sizes["edge_centres"] > 0
    return can_interpolate and sizes["ends"] == len(Ends._fields) and has_boundary == spec.family.american


def evaluate(spec: Spec, arrays: Mapping[str, Matrix], points: Points) -> tuple[Vector, Vector]:
    """The values at `points`, and the indicator of their error."""
    family = spec.family
    sets = parameter_sets(family, points)
    unit = features(family, spec.box, sets.inputs)
    in_variance = variance_weights(arrays["variances"], sets)
    when = Times.of(points, sets, arrays["times"], len(arrays["times"]))

    coordinate = family.coordinate(points)
    if family.american:
        fronts = _at_v0(matern_5_2(unit, arrays["edge_centres"]), arrays["edge_weights"], in_variance)
        coordinate = from_log_spot(coordinate, when.curve(fronts), Ends(*arrays["ends"].tolist()))

    coefficients = matern_5_2(unit * arrays["lengths"], arrays["centres"]) @ arrays["weights"]
    tables = _at_v0(coefficients, arrays["modes"], in_variance)
    spreads = in_variance @ arrays["spread"].reshape(len(arrays["variances"]), -1)
    values, indicator = when.surfaces([tables, spreads], arrays["coordinates"], coordinate)
    if family.american:
        base = baseline(family, points, len(values), _FOURIER_TOL)
        values = np.maximum(base.smooth_maximum + values, base.european)
    return values, np.abs(indicator)
