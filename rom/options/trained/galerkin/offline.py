"""The offline stage of POD-Galerkin (Benner, Gugercin and Willcox, 2015), with a local basis V for each cell.

    A(p) = sum of weight_q(p) A_q    gives the stored terms    Tᵀ A_q V,    T = M⁻¹ W V

V is the POD of the cell's solves in the inner product W, which is weighted towards the traded region.
"""

from functools import partial

import numpy as np

from fom.equation import Coefficients
from fom.support.arrays import Matrix, Vector
from fom.support.caller import warn_caller
from fom.systems.box import Parameters, sobol, stretch
from fom.systems.parametric import ParametricSystem
from rom.options.trained import field_grid
from rom.options.trained.galerkin.cell import Cell, snapshots
from rom.options.trained.galerkin.online import STOCK_TIME_FACTOR
from rom.options.trained.galerkin.partition import split
from rom.options.trained.galerkin.stepping import time_nodes
from rom.options.trained.galerkin.system import cell_system
from rom.options.trained.offline.fitted import Fitted
from rom.options.trained.offline.labels import COARSE_TARGET
from rom.options.trained.spec import Spec
from rom.projection.galerkin import project
from rom.projection.greedy import greedy_from_snapshots
from rom.projection.pod import stream_pod
from rom.running.solves import Solver, Solves

_FINE_DEGREE = 5
_COARSE_DEGREE = 3
_LEAST_SAMPLES_A_CELL = 8
_VARIANCES_A_DECADE = 5
# Further modes that only test the equation, to give the error indicator. More make it steadier and the model slower.
_RESIDUAL_MODES = 12
_GREEDY_RTOL = 1e-9  # below the snapshots' own error, so that it is the number of modes that ends the search
# Of a rate times a maturity. The search solves the cell's system, whose integrator follows no load that varies faster.
_MOST_GREEDY_DISCOUNTING = 2
# The initial state is stored as a polynomial in the barrier's distance. It is fitted on a wider range than the cell's,
# which may be a single point.
_INITIAL_DEGREE = 6
_INITIAL_WIDENING = np.array([0.9, 1.1])


def fit(spec: Spec, solver: Solver) -> Fitted:
    """Each cell has an equal share of the samples, and its own row in each of the arrays that depend on it."""
    greedy = _is_greedy(spec)
    partition = split(spec.family, spec.box, spec.options["bases"])
    degree = _COARSE_DEGREE if spec.target >= COARSE_TARGET else _FINE_DEGREE
    cells = [Cell(spec.family, box, degree) for box in partition.boxes]
    count = max(spec.samples // len(cells), _LEAST_SAMPLES_A_CELL)
    designs = [_design(cell, count, spec.seed, index) for index, cell in enumerate(cells)]
    tasks = [partial(snapshots, cell, parameters) for cell, design in zip(cells, designs) for parameters in design]
    solves = solver(tasks, "solving")

    nodes = field_grid.Nodes(
        variances=field_grid.log_nodes(spec.box["v0"], _VARIANCES_A_DECADE),
        times=time_nodes(spec.box),
        coordinates=field_grid.coordinate_nodes(spec.family, spec.box),
    )
    rank = spec.options["modes"]
    size = rank + _RESIDUAL_MODES
    by_cell = []
    for index, (cell, design) in enumerate(zip(cells, designs)):
        solver.progress("reducing", index / len(cells))
        system = cell_system(cell)
        own = solves[index * count : (index + 1) * count]
        if greedy:
            modes = _greedy_modes(cell, system, design, own, size)
        else:
            modes = stream_pod(own, size, cell.inner_product).modes
        small = project(system, modes, inner_product=cell.inner_product)
        by_cell.append(
            {
                "terms": _terms(small, rank),
                "initial": _initial(cell, small),
                "ends": _ends(cell),
                "modes": _on_nodes(cell, modes[:, :rank], nodes),
            }
        )
    arrays = {name: np.array([part[name] for part in by_cell]) for name in by_cell[0]}
    weights = [term.coefficient for term in small.stiffness]  # which are the same in every cell
    arrays["term"] = np.array([Coefficients._fields.index(weight.name) for weight in weights])
    arrays["power"] = np.array([weight.power for weight in weights])
    return Fitted(spec, arrays | nodes._asdict() | partition.arrays)


def _design(cell: Cell, count: int, seed: int, index: int) -> list[Parameters]:
    """A larger count keeps the first points, and so their solves."""
    names = cell.family.inputs
    rows = stretch(sobol(count, len(names), [seed, index]), cell.box.ends(names))
    return [cell.parameters(row) for row in rows]


def _is_greedy(spec: Spec) -> bool:
    if not spec.options["greedy"]:
        return False
    if spec.family.is_vanilla:  # which has no rates in its equation
        return True
    discounting = np.abs(spec.box.ends(["rate", "dividend"])).max() * max(spec.box["maturity"])
    if discounting > _MOST_GREEDY_DISCOUNTING:
        warn_caller(
            f"greedy is true, but it needs rates times maturities of at most {_MOST_GREEDY_DISCOUNTING}, and this box "
            f"reaches {discounting:.3g}. The modes come from plain POD."
        )
        return False
    return True


def _greedy_modes(cell: Cell, system: ParametricSystem, design: list[Parameters], solves: Solves, size: int) -> Matrix:
    """Errors are judged where prices are read. The snapshots before those times only lend their modes."""
    judged = cell.times[cell.times >= min(cell.box["maturity"])]
    found = greedy_from_snapshots(
        system, judged, design, solves, rtol=_GREEDY_RTOL, max_modes=size, inner_product=cell.inner_product
    )
    if found.rank == size:
        return found.modes
    # Every cell needs as many modes. POD fills the basis up, and falling weights make it keep the order.
    return stream_pod([found.modes / np.arange(1, found.rank + 1)], size, cell.inner_product).modes


def _terms(small: ParametricSystem, rank: int) -> Matrix:
    """Each term of the operator, tested with all the modes, and applied to the first `rank` and then to the lifts."""
    on_lifts = {load.coefficient.weight: load.value for load in small.load if not load.coefficient.of_mass}
    return np.array([np.hstack([matrix[:, :rank], on_lifts[weight]]) for weight, matrix in small.stiffness])


def _initial(cell: Cell, small: ParametricSystem) -> Matrix:
    """The tested mass times the whole initial field, lifts included. A row for each power of the barrier's distance."""
    sums = small.sums  # and not `at`, which keeps to the box

    def moments(distance: float) -> Vector:
        parameters = small.box.centre | {"distance": distance}
        state = sums.initial.columns @ sums.initial.weights(parameters)
        at_ends = cell.model(parameters).end_values.sum(axis=1)  # every time factor starts at 1
        on_lifts = sum(load.weight(parameters) * columns for load, columns in small.load if load.of_mass)
        return sums.mass.at(parameters) @ state + on_lifts @ at_ends

    if not cell.family.has_barrier:
        return np.array([moments(1.0)])
    distances = field_grid.lobatto(_INITIAL_WIDENING * small.box["distance"], _INITIAL_DEGREE)
    return np.polynomial.polynomial.polyfit(distances, [moments(distance) for distance in distances], _INITIAL_DEGREE)


def _ends(cell: Cell) -> Matrix:
    """From the time factors to the lifts. Online, the stock's weight at a barrier is multiplied by that barrier."""
    centre = cell.parameter_box.centre
    ends = cell.model(centre).end_values.copy()
    if cell.family.has_barrier:
        ends[cell.family.barrier_end, STOCK_TIME_FACTOR] /= cell.barrier(centre["distance"])
    return ends


def _on_nodes(cell: Cell, modes: Matrix, nodes: field_grid.Nodes) -> Matrix:
    """The modes and then the lifts, of shape (variances, trials, coordinates)."""
    space = cell.space(1.0)
    fields = np.concatenate([cell.as_fields(modes), cell.lifts])
    values = space.x.probe(nodes.coordinates) @ fields @ space.v.probe(np.exp(nodes.variances)).T
    return values.transpose(2, 0, 1)
