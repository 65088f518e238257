"""The online stage of POD-Galerkin: sum each parameter set's affine terms, integrate in time, and read prices.

    M(p) a' + A(p) a = 0,    field = V a + the Dirichlet lifting

The error indicator is the norm of that equation's residual, tested with the next modes beyond V.
"""

from collections.abc import Mapping

import numpy as np

from fom.contracts import Call
from fom.equation import Coefficients, coefficients
from fom.fem.tensor.contract import TIME_FACTORS
from fom.support.arrays import Matrix, Vector, groups
from rom.options.trained.box import Points, stack
from rom.options.trained.families import Family
from rom.options.trained.galerkin.partition import cells_of
from rom.options.trained.galerkin.stepping import LIFTS, Systems, solve
from rom.options.trained.readout import Sets, Times, parameter_sets, variance_weights
from rom.options.trained.spec import Spec

LAYOUT = {
    "terms": "f cells terms tests trials",
    "term": "i terms",  # the place of each one's coefficient in `Coefficients`
    "power": "i terms",  # of the barrier's distance, which multiplies that coefficient
    "initial": "f cells powers tests",
    "ends": "f cells lifts time_factors",
    "modes": "f cells variances trials coordinates",
    "split_input": "i splits",
    "split_level": "f splits",
    "split_bit": "i splits",
    "variances": "f variances",
    "times": "f times",
    "coordinates": "f coordinates",
}
STOCK_TIME_FACTOR = 2  # it follows the time factors of a rebate and of cash
MASS_TERM = "rate"  # discounting multiplies the mass matrix, so that needs no term of its own
_MASS_PLACE = Coefficients._fields.index(MASS_TERM)

_TIME_STENCIL = 5  # nodes, so that reading between the steps is of their order too
_SETS_AT_ONCE = 8  # so that their matrices stay in the cache


def is_consistent(spec: Spec, arrays: Mapping[str, Matrix], sizes: Mapping[str, int]) -> bool:
    index_limits = {"term": len(Coefficients._fields), "split_input": sizes["inputs"], "split_bit": sizes["cells"]}
    return (
        sizes["lifts"] == LIFTS
        and sizes["time_factors"] == TIME_FACTORS
        and LIFTS < sizes["trials"] < sizes["tests"]
        and all(((arrays[name] >= 0) & (arrays[name] < limit)).all() for name, limit in index_limits.items())
        and arrays["split_bit"].sum() < sizes["cells"]
        and min(sizes["variances"], sizes["coordinates"], sizes["times"]) > 1
    )


@np.errstate(over="ignore", invalid="ignore")  # an unstable system may overflow before it is found out
def evaluate(spec: Spec, arrays: Mapping[str, Matrix], points: Points) -> tuple[Vector, Vector]:
    """The values at `points`, and the indicator of their error."""
    family = spec.family
    sets = parameter_sets(family, points)
    tables, residuals = _tables(family, arrays, sets)
    when = Times.of(points, sets, np.log(arrays["times"]), _TIME_STENCIL)
    (values,) = when.surfaces([tables], arrays["coordinates"], family.coordinate(points))
    if family.payoff is Call:  # the field leaves out a call's cash and stock
        maturity = points["maturity"]
        values += points["spot"] * np.exp(-points["dividend"] * maturity) - np.exp(-points["rate"] * maturity)
    return values, np.abs(when.curve(residuals))


def _tables(family: Family, arrays: Mapping[str, Matrix], sets: Sets) -> tuple[Matrix, Matrix]:
    """For each set, its field at every time and coordinate, and its residual at every time."""
    given = sets.parameters
    count = len(sets.inputs)
    rate = given.get("rate", 0.0)
    dividend = given.get("dividend", 0.0)
    distance = stack([np.abs(np.log(given["barrier"])) if family.has_barrier else 1.0], count)
    factors = stack(coefficients(given["kappa"], given["theta"], given["sigma"], given["rho"], rate, dividend), count)

    stretching = distance ** arrays["power"]
    in_mass = np.where(arrays["term"] == _MASS_PLACE, stretching, 0.0)
    in_stiffness = stretching * factors[:, arrays["term"]]
    term_weights = np.array([in_mass, in_stiffness])
    initial_weights = distance ** np.arange(arrays["initial"].shape[1])
    in_v = variance_weights(arrays["variances"], sets)
    decay = stack([0.0, rate, dividend], count)
    cells = cells_of(sets.inputs, arrays)
    ends = arrays["ends"][cells]
    if family.has_barrier:
        ends[:, family.barrier_end, STOCK_TIME_FACTOR] *= given["barrier"]

    times = arrays["times"]
    tables = np.empty((count, len(times), len(arrays["coordinates"])))
    residuals = np.empty((count, len(times)))
    for in_one_cell in groups([cells], count):
        cell = cells[in_one_cell[0]]
        for start in range(0, len(in_one_cell), _SETS_AT_ONCE):
            rows = in_one_cell[start : start + _SETS_AT_ONCE]
            systems = Systems(
                matrices=_combine(term_weights[:, rows], arrays["terms"][cell]),
                moments=initial_weights[rows] @ arrays["initial"][cell],
                ends=ends[rows],
                decay=decay[rows],
            )
            amplitudes, residuals[rows] = solve(systems, times, systems.modes)
            tables[rows] = amplitudes @ _combine(in_v[rows], arrays["modes"][cell])
    return tables, residuals


def _combine(weights: Matrix, arrays: Matrix) -> Matrix:
    """np.tensordot(weights, arrays, 1), without its overhead: 23 µs against 29 for one set's 13 terms."""
    flat = weights.reshape(-1, len(arrays)) @ arrays.reshape(len(arrays), -1)
    return flat.reshape(*weights.shape[:-1], *arrays.shape[1:])
