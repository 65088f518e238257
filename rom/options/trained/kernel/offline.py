"""Training the equation-free models: POD of whole price fields, or of their DMD modes, and a kernel over the box."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import resample
from fom.systems.box import sobol, stretch
from rom.dmd.fit import prepare_dmd
from rom.options.trained import window
from rom.options.trained.box import Points
from rom.options.trained.kernel import exercise
from rom.options.trained.kernel.online import baseline, features
from rom.options.trained.labels import labels
from rom.options.trained.spec import Spec
from rom.pod import stream_pod
from rom.regression import fit_weights, inverse_lengths, kernel
from rom.snapshots import thin_qr
from rom.solves import Solver

_TUNING_SAMPLES = 400


def _nodes(spec: Spec) -> window.Nodes:
    family, box = spec.family, spec.box
    variances, times = window.log_nodes(box["v0"], 4), window.log_nodes(box["maturity"], 4)
    if spec.reducer == "dmd":  # it needs equal steps, which it takes in the log of the maturity
        times = np.linspace(times[0], times[-1], 24)
    if not family.american:
        return window.Nodes(variances, times, window.coordinate_nodes(family, box))
    return window.Nodes(variances, times, exercise.log_spots(spec))


def _field(spec: Spec, nodes: window.Nodes, row: Vector) -> Matrix:
    """Prices on the nodes. For American options: less the baseline, with the exercise boundary as a last column."""
    family = spec.family
    points: Points = {"rate": 0.0, "dividend": 0.0} | dict(zip(family.inputs, row.tolist()))
    variances, times, coordinates = np.meshgrid(*nodes, indexing="ij")
    points |= {"v0": np.exp(variances.ravel()), "maturity": np.exp(times.ravel())}
    points["spot"] = np.exp(family.log_spot(coordinates.ravel(), points))
    values = labels(family, points, spec.target)[0]
    if not family.american:
        return values.reshape(times.shape)
    rest = values - baseline(family, points, len(values), 1e-8)[1]
    gain = values - np.sign(nodes.coordinates[0] - nodes.coordinates[-1]) * (points["spot"] - 1)
    edges = [exercise.locate(nodes.coordinates, line) for line in gain.reshape(-1, len(nodes.coordinates))]
    return np.dstack([rest.reshape(times.shape), np.reshape(edges, times.shape[:2])])


def _dmd_in_time(fields: Iterator[Matrix], times: Vector, rank: int, wanted: Vector) -> Matrix:
    """The matrix from a history to its DMD approximation at `wanted`.

    One DMD of all the solves, stacked, gives them the same rates, so that their modes can be interpolated.
    """
    triangle = np.zeros((0, len(times)))
    for field in fields:
        triangle = thin_qr(np.vstack([triangle, field.swapaxes(1, 2).reshape(-1, len(times))])).r
    fit, available = prepare_dmd(triangle, times)
    dynamics = fit(min(rank, available)).real_form()[1]
    scale = np.linalg.norm(dynamics(times), axis=1, keepdims=True)
    return (np.linalg.pinv(dynamics(times) / scale) @ (dynamics(wanted) / scale)).T


def _predict(points: Matrix, centres: Matrix, weights: Matrix) -> Iterator[Matrix]:
    for start in range(0, len(points), 256):
        yield from np.tensordot(kernel(points[start : start + 256], centres), weights, 1)


def fit(spec: Spec, solver: Solver) -> dict[str, Matrix]:
    family, box, options, nodes = spec.family, spec.box, spec.options, _nodes(spec)
    unit, ends = sobol(spec.samples, len(family.inputs), spec.seed), box.ends(family.inputs)
    # Prices change fastest where kappa and theta are small, so those are drawn evenly in their square roots.
    rows = np.clip(
        np.hstack([stretch(unit[:, :2], np.sqrt(ends[:, :2])) ** 2, stretch(unit[:, 2:], ends[:, 2:])]), *ends
    )
    solves = solver([partial(_field, spec, nodes, row) for row in rows], "solving")

    solver.progress("reducing", 0.0)
    unit, coordinates, shape = features(family, box, rows), nodes.coordinates, (len(nodes.variances), len(nodes.times))
    edge_centres, edge_weights, far = unit[:0], np.zeros((0, *shape)), coordinates[[0, -1]] * [0.85, 1]
    fields: Callable[[], Iterator[Matrix]] = solves.__iter__
    if family.american:
        edge_centres, edge_weights = exercise.fit_boundary(spec, nodes, rows, unit, solves)
        coordinates = exercise.coordinates(options["follow_boundary"])

        def fields() -> Iterator[Matrix]:
            for field, edges in zip(solves, _predict(unit, edge_centres, edge_weights)):
                yield exercise.follow(nodes.coordinates, field[:, :, :-1], edges, coordinates, far)

    glimpses = np.array([field[::3, ::3, ::3].ravel() for field in islice(fields(), _TUNING_SAMPLES)])
    lengths = inverse_lengths(unit[:_TUNING_SAMPLES], glimpses)
    points = unit * lengths
    centres = points[: options["centres"]]

    times, in_time = nodes.times, np.eye(shape[1])
    if spec.reducer == "dmd":
        times = window.log_nodes(box["maturity"], 6)
        in_time = _dmd_in_time(fields(), nodes.times, options["dmd_modes"], times)

    def tables() -> Iterator[Vector]:
        return ((in_time @ field).ravel() for field in fields())

    solver.progress("reducing", 0.3)
    modes = stream_pod((table[:, None] for table in tables()), options["modes"]).modes.T
    solver.progress("reducing", 0.6)
    mode_weights = fit_weights(points, centres, (modes @ table for table in tables()))
    # Beyond the centres the fit is not exact, so its residuals there show where the model is weakest.
    misses = (table - found @ modes for table, found in zip(tables(), _predict(points, centres, mode_weights)))
    squares = sum(miss**2 for miss in islice(misses, max(len(points) - 512, 0), None))
    shape_of_table = len(nodes.variances), len(times), len(coordinates)
    return {
        "lengths": lengths,
        "centres": centres,
        "weights": mode_weights,
        "edge_centres": edge_centres,
        "edge_weights": resample(edge_weights, nodes.times, times),
        "modes": modes.reshape(-1, *shape_of_table).astype(np.float32),  # reading them is much of the online step
        "spread": np.sqrt(squares / min(len(points), 512)).reshape(shape_of_table),
        "variances": nodes.variances,
        "times": times,
        "coordinates": coordinates,
        "ends": far,
    }
