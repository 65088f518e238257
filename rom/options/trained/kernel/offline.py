"""The offline stage of POD with kernel regression (after Guo and Hesthaven, 2018).

    field(p) = k(p, centres) @ weights @ modes

The modes are the POD of whole fields of prices, of the shape (variances, times, coordinates). The weights come from
kernel ridge regression. The dmd reducer first replaces each history in a field by a sum of exponentials that all the
solves share. Both reducers ask for the same solves, so either can reuse the other's.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import resample
from fom.systems.box import Box, sobol, stretch
from rom.learning.dmd.parametric import SharedDynamics, shared_dmd, stack_histories
from rom.learning.least_squares import fit_weights, fitted_values
from rom.learning.tuning import cross_validated_inverse_lengths
from rom.options.trained import field_grid
from rom.options.trained.box import Points
from rom.options.trained.families import FAMILIES, Family
from rom.options.trained.kernel import exercise
from rom.options.trained.kernel.online import features
from rom.options.trained.offline.fitted import Fitted
from rom.options.trained.offline.labels import labels
from rom.options.trained.spec import Spec
from rom.projection.pod import stream_pod
from rom.running.solves import Solver

# Chebyshev nodes for each factor of ten in v0 and in the maturity. The online step's cost grows with both counts.
_NODES_A_DECADE = 4
# A sum of exponentials is no polynomial, so it is stored on more nodes than the solves were.
_DMD_NODES_A_DECADE = 6
# DMD needs equal steps, which it takes in the log of the maturity: comfortably more than it may have modes.
_DMD_SNAPSHOTS = 24
# Prices change fastest where these are small, so they are drawn evenly in their square roots.
_DRAWN_BY_ROOT = ("kappa", "theta")
# The search for length scales costs the cube of its samples. Neighbouring nodes tell it the same, so it skips some.
_TUNING_SAMPLES = 400
_TUNING_STRIDE = 3
# The error indicator is the rms residual over this many of the last samples, which are the least likely to be centres.
_RESIDUAL_SAMPLES = 512
# Rough shares of the reduction's time, for the progress bar.
_DONE_BEFORE_POD = 0.3
_DONE_BEFORE_WEIGHTS = 0.6


def _nodes(family: Family, box: Box) -> field_grid.Nodes:
    return field_grid.Nodes(
        variances=field_grid.log_nodes(box["v0"], _NODES_A_DECADE),
        times=field_grid.log_nodes(box["maturity"], _NODES_A_DECADE),
        coordinates=exercise.log_spots(family, box) if family.american else field_grid.coordinate_nodes(family, box),
    )


def _design(spec: Spec) -> Matrix:
    """A row of the family's inputs for each sample. More samples keep the first ones."""
    names = spec.family.inputs
    unit = sobol(spec.samples, len(names), spec.seed)
    ends = spec.box.ends(names)
    rows = stretch(unit, ends)
    by_root = [names.index(name) for name in _DRAWN_BY_ROOT]
    rows[:, by_root] = stretch(unit[:, by_root], np.sqrt(ends[:, by_root])) ** 2
    return np.clip(rows, *ends)


def _solve_field(contract: str, nodes: field_grid.Nodes, target: float, row: Vector) -> Matrix:
    """The field of prices for one `row` of inputs; for an American option, a packed AmericanSolve."""
    family = FAMILIES[contract]
    variances, times, coordinates = np.meshgrid(nodes.variances, nodes.times, nodes.coordinates, indexing="ij")
    points: Points = {"rate": 0.0, "dividend": 0.0} | dict(zip(family.inputs, row.tolist()))
    points["v0"] = np.exp(variances.ravel())
    points["maturity"] = np.exp(times.ravel())
    points["spot"] = np.exp(family.log_spot(coordinates.ravel(), points))
    prices = labels(family, points, target).reshape(coordinates.shape)
    if family.american:
        return exercise.split_prices(family, nodes, points, prices).packed()
    return prices


def _resampling(times: Vector, wanted: Vector) -> Matrix:
    """The matrix from a history at Chebyshev `times` to its polynomial at `wanted`, as pod-kernel reads it online."""
    return resample(np.eye(len(times)), times, wanted, width=len(times)).T


def _dmd_approximation(fields: Iterable[Matrix], times: Vector, rates: int, wanted: Vector) -> Matrix:
    """The matrix from a history at even `times` to its DMD approximation at `wanted`."""
    stacked = stack_histories(field.swapaxes(1, 2).reshape(-1, len(times)) for field in fields)
    dynamics = SharedDynamics.of(shared_dmd(stacked, times, rates), times)
    return dynamics(wanted).T @ dynamics.at_snapshots


def _inverse_lengths(unit: Matrix, fields: Iterable[Matrix]) -> Vector:
    some = slice(None, None, _TUNING_STRIDE)
    subsampled = np.array([field[some, some, some].ravel() for field in islice(fields, _TUNING_SAMPLES)])
    return cross_validated_inverse_lengths(unit[:_TUNING_SAMPLES], subsampled)


def _rms_residual(tables: Iterable[Vector], coefficients: Iterable[Vector], modes: Matrix, samples: int) -> Vector:
    """Beyond the centres the fit is not exact, so its residuals there show where the model is weakest."""
    counted = min(samples, _RESIDUAL_SAMPLES)
    last = islice(zip(tables, coefficients), samples - counted, None)
    return np.sqrt(sum((table - fitted @ modes) ** 2 for table, fitted in last) / counted)


def fit(spec: Spec, solver: Solver) -> Fitted:
    family = spec.family
    options = spec.options
    nodes = _nodes(family, spec.box)
    rows = _design(spec)
    solves = solver([partial(_solve_field, spec.contract, nodes, spec.target, row) for row in rows], "solving")

    solver.progress("reducing", 0.0)
    unit = features(family, spec.box, rows)
    # The fields do not fit in memory together, so each pass over them reads them anew.
    fields: Callable[[], Iterator[Matrix]]
    if family.american:
        boundary = exercise.fit_boundary(family, nodes, rows, unit, solves, options["follow_boundary"])
        coordinates = exercise.coordinates(options["follow_boundary"])
        fields = partial(exercise.followed_fields, solves, unit, boundary, nodes.coordinates, coordinates)
    else:
        boundary = exercise.Boundary(centres=unit[:0], weights=np.zeros((0, len(nodes.variances), len(nodes.times))))
        coordinates = nodes.coordinates
        fields = solves.__iter__

    # `in_time` takes a history from the times of the solves to those that the model stores.
    if spec.reducer == "dmd":
        even_times = np.linspace(nodes.times[0], nodes.times[-1], _DMD_SNAPSHOTS)
        to_even = _resampling(nodes.times, even_times)
        inverse_lengths = _inverse_lengths(unit, (to_even @ field for field in fields()))
        times = field_grid.log_nodes(spec.box["maturity"], _DMD_NODES_A_DECADE)
        snapshots = (to_even @ field for field in fields())
        in_time = _dmd_approximation(snapshots, even_times, options["dmd_modes"], times) @ to_even
    else:
        inverse_lengths = _inverse_lengths(unit, fields())
        times = nodes.times
        in_time = np.eye(len(times))
    points = unit * inverse_lengths
    centres = points[: options["centres"]]

    def tables() -> Iterator[Vector]:
        return ((in_time @ field).ravel() for field in fields())

    solver.progress("reducing", _DONE_BEFORE_POD)
    modes = stream_pod((table[:, None] for table in tables()), options["modes"]).modes.T
    solver.progress("reducing", _DONE_BEFORE_WEIGHTS)
    weights = fit_weights(points, centres, (modes @ table for table in tables()))
    spread = _rms_residual(tables(), fitted_values(points, centres, weights), modes, spec.samples)

    table_shape = (len(nodes.variances), len(times), len(coordinates))
    arrays = {
        "lengths": inverse_lengths,
        "centres": centres,
        "weights": weights,
        "edge_centres": boundary.centres,
        "edge_weights": resample(boundary.weights, nodes.times, times),
        "modes": modes.reshape(-1, *table_shape).astype(np.float32),  # reading them is much of the online step
        "spread": spread.reshape(table_shape),
        "variances": nodes.variances,
        "times": times,
        "coordinates": coordinates,
        "ends": np.array(exercise.coordinate_ends(nodes.coordinates)),
    }
    return Fitted(spec, arrays)
