"""Training the equation-free models: POD of whole price fields, or of their DMD modes, and a kernel over the box."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from fom.arrays import Matrix, Vector
from fom.contracts import Call
from fom.interpolation import resample
from rom.dmd import prepare_dmd
from rom.parametric import window
from rom.parametric.box import Points, sobol, stretch
from rom.parametric.kernel_online import baseline, features, held_clear
from rom.parametric.labels import labels
from rom.parametric.regression import fit_weights, inverse_lengths, kernel
from rom.parametric.solves import Solver, Solves
from rom.parametric.spec import Spec
from rom.pod import stream_pod
from rom.snapshots import thin_qr

_TUNING_SAMPLES = 400
_MARGIN = 0.12  # in log spot: how far beyond the box the exercise boundary is followed
_FOLLOWING_CELLS = np.array([-1, -0.4, -0.12, 0, 0.35, 1, 1.3, 2])
_FIXED_CELLS = np.append(np.linspace(-1, 1, 13), [1.3, 2])
_BOUNDARY_CENTRES = 96


class _Nodes(NamedTuple):
    """Logs of v0 and of the maturity, and the coordinate; which for American options leaves the exercise region."""

    variances: Vector
    times: Vector
    coordinates: Vector


def _nodes(spec: Spec) -> _Nodes:
    family, box = spec.family, spec.box
    variances, times = window.log_nodes(box["v0"], 4), window.log_nodes(box["maturity"], 4)
    if spec.reducer == "dmd":  # it needs equal steps, which it takes in the log of the maturity
        times = np.linspace(times[0], times[-1], 24)
    if not family.american:
        return _Nodes(variances, times, window.coordinate_nodes(family, box))
    low, high = family.coordinate_range(box)
    start, end = (high + 2.5 * _MARGIN, low) if family.payoff is Call else (low - 2.5 * _MARGIN, high)
    return _Nodes(variances, times, np.linspace(start, end, 160))


def _field(spec: Spec, nodes: _Nodes, row: Vector) -> Matrix:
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
    edges = [_boundary(nodes.coordinates, line) for line in gain.reshape(-1, len(nodes.coordinates))]
    return np.dstack([rest.reshape(times.shape), np.reshape(edges, times.shape[:2])])


def _boundary(x: Vector, gain: Vector) -> float:
    """The gain from waiting leaves 0 as a square, so two of its levels place the edge, clear of the grid's noise.

    As the rates fall the edge runs away to infinity. It is held softly at a margin beyond the box.
    """
    roots = np.sqrt(np.maximum(np.minimum.accumulate(gain[::-1])[::-1], 0.0))
    near, far = np.interp([0.007, 0.014], roots, np.abs(x - x[0]))
    held = 1.5 * _MARGIN + 0.04 * np.logaddexp(0.0, (2 * near - far - 1.5 * _MARGIN) / 0.04)
    return x[0] + np.sign(x[-1] - x[0]) * held


def _fit_boundary(spec: Spec, nodes: _Nodes, rows: Matrix, unit: Matrix, solves: Solves) -> tuple[Matrix, Matrix]:
    """Centres and weights of a smooth stand-in for the boundary, close to it where the kink there is strong.

    The true one jumps away as the rate passes the dividend, and the grid leaves noise in it. Coordinates that
    followed either would make the field rough. The kink is weak at that jump, so little is lost.
    """
    rate, dividend = (rows[:, spec.family.inputs.index(name)] for name in ("rate", "dividend"))
    if nodes.coordinates[0] > 0:
        rate, dividend = dividend, rate
    strength = np.maximum(rate - 0.8 * dividend, 0.0) + 0.002
    in_v, in_time = (_smoother(axis, degree) for axis, degree in zip(nodes[:2], (4, 3)))
    edges = ((in_v @ field[:, :, -1] @ in_time).ravel() for field in solves)
    if not spec.options["follow_boundary"]:
        edges = (np.full(len(in_v) * len(in_time), 0.25 * nodes.coordinates[0]) for _ in rows)
    centres = unit[: min(_BOUNDARY_CENTRES, len(unit) // 4)]
    weights = fit_weights(unit, centres, edges, strength / strength.max())
    return centres, weights.reshape(-1, len(in_v), len(in_time))


def _smoother(nodes: Vector, degree: int) -> Matrix:
    powers = np.vander(nodes - nodes.mean(), degree + 1)
    return powers @ np.linalg.pinv(powers)


def _follow(x: Vector, field: Matrix, edges: Matrix, nodes: Vector, ends: Vector) -> Matrix:
    sign, edges = np.sign(x[-1] - x[0]), held_clear(edges, ends)[..., None]
    places = np.where(nodes > 1, (nodes - 1) * ends[1], edges - nodes * np.where(nodes < 0, ends[0] - edges, edges))
    lines = zip(field.reshape(-1, len(x)), places.reshape(-1, len(nodes)))
    return np.reshape([resample(line, sign * x, sign * at) for line, at in lines], places.shape)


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
        edge_centres, edge_weights = _fit_boundary(spec, nodes, rows, unit, solves)
        cells = _FOLLOWING_CELLS if options["follow_boundary"] else _FIXED_CELLS
        coordinates = window.lobatto(cells, window.DEGREE)

        def fields() -> Iterator[Matrix]:
            for field, edges in zip(solves, _predict(unit, edge_centres, edge_weights)):
                yield _follow(nodes.coordinates, field[:, :, :-1], edges, coordinates, far)

    glimpses = np.array([field[::3, ::3, ::3].ravel() for field in islice(fields(), _TUNING_SAMPLES)])
    lengths = inverse_lengths(unit[:_TUNING_SAMPLES], glimpses)
    points = unit * lengths
    centres = points[: options["centres"]]

    times, in_time = nodes.times, np.eye(shape[1])
    if spec.reducer == "dmd":
        times = window.log_nodes(box["maturity"], 6)
        in_time = _dmd_in_time(fields(), nodes.times, options["dmd_modes"], times)
        edge_weights = resample(edge_weights, nodes.times, times)

    def tables() -> Iterator[Vector]:
        return ((in_time @ field).ravel() for field in fields())

    solver.progress("reducing", 0.3)
    modes = stream_pod((table[:, None] for table in tables()), options["modes"]).T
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
        "edge_weights": edge_weights,
        "modes": modes.reshape(-1, *shape_of_table),
        "spread": np.sqrt(squares / min(len(points), 512)).reshape(shape_of_table),
        "variances": nodes.variances,
        "times": times,
        "coordinates": coordinates,
        "ends": far,
    }
