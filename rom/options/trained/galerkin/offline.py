"""Training POD-Galerkin: the box is cut into cells, and each gets a mesh, a basis and projected terms."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fom.fem.coefficients import coefficients
from fom.fem.tensor.contract import TensorModel
from fom.fem.tensor.line import Line
from fom.fem.tensor.mesh import geometric_nodes, tensor_space
from fom.fem.tensor.space import Product, TensorSpace, weight_power
from fom.model import PARAMETERS, Heston
from fom.pde.domain import highest_variance, log_spot_reach
from fom.support.arrays import Matrix, Vector
from fom.systems.box import Box, sobol, stretch
from fom.systems.exponential import krylov_flow
from rom.options.trained import window
from rom.options.trained.families import Family
from rom.options.trained.galerkin import online as galerkin_online
from rom.options.trained.spec import Spec
from rom.pod import stream_pod
from rom.solves import Solver, Solves

_SPLITS = ("sigma", "kappa", "theta", "rho", "barrier", "rate")
_RESIDUAL_MODES = 12
_GREEDY_ROUNDS = 4
_POWERS = 7  # of the barrier's distance, in the initial state


@dataclass(frozen=True, eq=False)
class _Cell:
    """A part of the box, and the one mesh that serves it."""

    family: Family
    box: Box
    degree: int

    @cached_property
    def _lines(self) -> tuple[Vector, Line]:
        box, tail = self.box, 10.0 ** -(self.degree + 1)
        models, maturity = [Heston(**corner) for corner in box.corners(PARAMETERS)], box["maturity"][1]
        down, up = np.max([log_spot_reach(model, maturity, tail) for model in models], axis=0)
        low, high = self.family.coordinate_range(box)
        drift = maturity * np.abs(np.subtract(box["rate"], box["dividend"][::-1])).max()
        ends = -1.0 if self.family.side < 0 else low - down - drift, 1.0 if self.family.side > 0 else high + up + drift
        typical, deviation = window.sharpest(self.family, box)
        top, beyond = (max(highest_variance(m, maturity, x) for m in models) for x in (tail**0.4, tail))
        in_v = geometric_nodes({0.0: (0.3 if self.family.side else 0.7) * typical, top: math.inf}, 0.9)
        edges = window.coordinate_edges(self.family, box, ends, 0.7 * deviation, 0.8)
        return edges, tensor_space(in_v, edges, self.degree, min(map(weight_power, models)), beyond).v

    def space(self, distance: float) -> TensorSpace:
        """The mesh for a barrier at this distance in log spot."""
        edges, v = self._lines
        return TensorSpace(Line(self.family.log_spot(edges, {"barrier": math.exp(distance)}), self.degree), v)

    def model(self, row: Vector) -> TensorModel:
        given = dict(zip(self.family.inputs, row)) | {"v0": 0.0, "spot": 1.0, "maturity": 1.0}
        return TensorModel(self.space(math.log(given.get("barrier", 1.0))), *self.family.contract(given))

    def at_distance(self, distance: float) -> TensorModel:
        row = self.box.ends(self.family.inputs).mean(axis=0)
        row[-1] = math.exp(self.family.side * distance) if self.family.side else row[-1]
        return self.model(row)

    @cached_property
    def distances(self) -> Vector:
        return np.sort(np.abs(np.log(self.box.get("barrier", (math.e, math.e)))))

    @cached_property
    def times(self) -> Vector:
        """Early snapshots matter: the reduced model has to pass through those times too."""
        return np.geomspace(0.04 * self.box["maturity"][0], self.box["maturity"][1], 16)


def _snapshots(cell: _Cell, row: Vector) -> Matrix:
    model = cell.model(row)
    span = 0.25 * cell.box["maturity"][0], cell.times[-1]
    flow = krylov_flow(model.factorise, model.times_mass, model.initial, span, 1e-8)
    return np.array([model.field(state) for state in flow.coordinates(cell.times) @ flow.basis])


def _split(family: Family, box: Box, bases: int) -> tuple[list[Box], dict[str, Vector]]:
    """Halve the parameters that shape the solution most. A point's cell is the sum of the bits that it exceeds."""
    names = [name for name in _SPLITS if name in family.inputs and box[name][0] < box[name][1]]
    boxes, places, levels, bits = [box], [], [], []
    parts = dict.fromkeys(names, 1)
    for turn in range(bases.bit_length() - 1 if names else 0):
        parts[names[turn % len(names)]] *= 2
    for name, count in parts.items():
        low, high = box[name]
        edges = (np.geomspace if low > 0 and name in ("kappa", "theta") else np.linspace)(low, high, count + 1)
        places += [family.inputs.index(name)] * (count - 1)
        levels += list(edges[1:-1])
        bits += [len(boxes)] * (count - 1)
        boxes = [Box({**part, name: edges[i : i + 2]}) for i in range(count) for part in boxes]
    return boxes, {
        "split_input": np.array(places, int),
        "split_level": np.array(levels),
        "split_bit": np.array(bits, int),
    }


def _lifts(space: TensorSpace) -> Matrix:
    return np.array([np.outer(space.x.linear(*ends), space.v.linear(1.0, 1.0)) for ends in np.eye(2)])


def _bases(cell: _Cell, solves: Solves, rank: int) -> tuple[Matrix, Matrix]:
    """Trial and test functions, such that the projection is Galerkin's in a product weighted to the traded region."""
    space = cell.space(cell.distances.mean())
    x, v, lifts = space.x, space.v, _lifts(space)
    level = max(cell.box["v0"][1], cell.box["theta"][1])
    reach = math.sqrt(level * cell.box["maturity"][1])
    in_x = x.assemble(x.form(0, 0, (1 + (x.quadrature[0] / reach) ** 2) ** -2))[1:-1, 1:-1]
    in_v = v.assemble(v.form(0, 0, (1 + v.quadrature[0] / (1.6 * level)) ** -3))
    root_x, root_v = np.linalg.cholesky(in_x), np.linalg.cholesky(in_v)
    importance = np.minimum(cell.times / cell.box["maturity"][0], 1.0)[:, None, None]

    def weighted(fields: Matrix) -> Matrix:
        inner = fields - np.tensordot(fields[:, [0, -1], 0], lifts, 1)
        return (importance * (root_x.T @ inner[:, 1:-1] @ root_v)).reshape(len(fields), -1).T

    modes = stream_pod(map(weighted, solves), rank).modes.T.reshape(-1, len(in_x), v.size)
    trial = np.linalg.solve(root_x.T, modes) @ np.linalg.inv(root_v)
    mass_x, mass_v = space.factors(space.mass)
    test = np.linalg.solve(mass_x[1:-1, 1:-1], root_x) @ modes @ np.linalg.solve(mass_v, root_v).T
    trial, test = (np.pad(fields, ((0, 0), (1, 1), (0, 0))) for fields in (trial, test))
    return np.concatenate([trial[:-_RESIDUAL_MODES], lifts]), test


def _project(cell: _Cell, trial: Matrix, test: Matrix, coordinates: Vector, variances: Vector) -> dict[str, Matrix]:
    tests, unit = test.reshape(len(test), -1), cell.space(1.0)
    # A cell's matrices go as 1 / d, 1 or d with the barrier's distance d, so three distances separate them.
    distances = np.array([0.5, 1.0, 2.0])
    sampled = np.array([[in_x for in_x, _ in cell.space(d).terms.values()] for d in distances])
    parts = np.tensordot(np.linalg.inv(distances[:, None] ** np.arange(-1, 2)), sampled, 1)
    terms, labels = [], []
    needed = coefficients(1, 1, 1, 1, rate=1, dividend=cell.family.is_vanilla)  # in forward prices nothing drifts
    for term, (_, in_v) in enumerate(unit.terms.values()):
        for power, in_x in enumerate(parts[:, term], start=-1):
            if needed[term] and np.abs(in_x).max() > 1e-10 * np.abs(sampled[:, term]).max():
                left, right = unit.factors(Product(in_x, in_v))
                terms.append(tests @ (left @ trial @ right.T).reshape(len(trial), -1).T)
                labels.append((term, power))

    distances = window.lobatto(cell.distances * [0.9, 1.1], _POWERS - 1)
    ones = unit.v.assemble(unit.mass[1]) @ unit.v.linear(1.0, 1.0)
    moments = [test @ ones @ cell.at_distance(d).payoff_moments for d in distances]
    ends = cell.at_distance(1.0).end_values.copy()
    if cell.family.side:  # the online step multiplies this by the barrier
        ends[int(cell.family.side > 0), -1] /= math.exp(cell.family.side)
    return {
        "terms": np.array(terms),
        "labels": np.array(labels),
        "initial": np.polynomial.polynomial.polyfit(distances, moments, _POWERS - 1 if cell.family.side else 0),
        "ends": ends,
        "modes": (unit.x.probe(coordinates) @ trial @ unit.v.probe(np.exp(variances)).T).transpose(2, 0, 1),
    }


def fit(spec: Spec, solver: Solver) -> dict[str, Matrix]:
    family, options = spec.family, spec.options
    boxes, split = _split(family, spec.box, options["bases"])
    cells = [_Cell(family, box, 5 if spec.target < 5e-4 else 3) for box in boxes]
    shared = {
        "coordinates": window.coordinate_nodes(family, spec.box),
        "variances": window.log_nodes(spec.box["v0"], 5),
        "times": galerkin_online.time_nodes(spec.box),
    }
    count = max(spec.samples // len(cells), 8)

    def candidates(index: int, size: int, turn: int = 0) -> Matrix:
        return stretch(sobol(size, len(family.inputs), [spec.seed, index, turn]), boxes[index].ends(family.inputs))

    rounds = _GREEDY_ROUNDS if options["greedy"] else 0
    added = count // 2 // _GREEDY_ROUNDS
    rows = [candidates(index, count - rounds * added) for index in range(len(cells))]
    for turn in range(rounds + 1):
        tasks = [partial(_snapshots, cell, row) for cell, own in zip(cells, rows) for row in own]
        solves, size, models = solver(tasks, "solving"), len(rows[0]), []
        for index, cell in enumerate(cells):
            solver.progress("reducing", index / len(cells))
            bases = _bases(cell, solves[index * size : (index + 1) * size], options["modes"] + _RESIDUAL_MODES)
            models.append(_project(cell, *bases, shared["coordinates"], shared["variances"]))
        arrays = {name: np.ascontiguousarray([model[name] for model in models]) for name in models[0]}
        term, power = arrays.pop("labels")[0].T.copy()
        arrays |= shared | split | {"term": term, "power": power}
        for index in range(len(cells) if turn < rounds else 0):
            pool = candidates(index, 256, turn + 1)
            rows[index] = np.vstack([rows[index], pool[np.argsort(-_worst_residuals(spec, arrays, pool))[:added]]])
    return arrays


def _worst_residuals(spec: Spec, arrays: dict[str, Matrix], pool: Matrix) -> Vector:
    times = arrays["times"][::4]
    points = dict(zip(spec.family.inputs, np.repeat(pool, len(times), axis=0).T.copy()))
    fixed = {"maturity": np.tile(times, len(pool)), "spot": 1.0, "v0": spec.box["v0"][0], "rate": 0.0, "dividend": 0.0}
    residuals = galerkin_online.evaluate(spec.family, spec.box, arrays, fixed | points)[1]
    return np.nan_to_num(residuals, nan=np.inf).reshape(len(pool), -1).max(axis=1)
