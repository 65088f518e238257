"""A cell of the box as a `ParametricSystem`, by a Dirichlet lifting and an affine decomposition.

The field is u + lifts e(tau), where u is 0 at both ends in x, and e holds the values there. So u solves

    M u' + A u = -(A lifts) e - (M lifts) e'

Each term of M and A is a `Weight` times a fixed matrix, and gives the load a term with a column for each lift.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from fom.equation import coefficients
from fom.fem.tensor.space import Product
from fom.support.arrays import Matrix, Vector
from fom.systems.box import Parameters
from fom.systems.parametric import ParametricSystem
from fom.systems.terms import Term
from rom.options.trained.galerkin.cell import Cell
from rom.options.trained.galerkin.online import MASS_TERM

_DRIFT_TERMS = ("drift", "drift_size")


@dataclass(frozen=True)
class Weight:
    """One of the operator's `Coefficients`, by its name, times a power of the barrier's distance."""

    name: str
    power: int

    def __call__(self, parameters: Parameters) -> float:
        rate, dividend = _rates(parameters)
        found = coefficients(
            parameters["kappa"], parameters["theta"], parameters["sigma"], parameters["rho"], rate, dividend
        )
        return getattr(found, self.name) * parameters["distance"] ** self.power


@dataclass(frozen=True)
class EndLoad:
    """The coefficient of a load term, whose columns are the matrix that has this `weight`, times the lifts."""

    cell: Cell
    weight: Weight
    of_mass: bool

    def __call__(self, parameters: Parameters, times: Vector) -> Matrix:
        decay = np.array([0.0, *_rates(parameters)])[:, None]  # of a rebate, of cash and of stock
        time_factors = np.exp(-decay * times)
        if self.of_mass:
            time_factors = -decay * time_factors  # the mass matrix acts on the rate of change
        return -self.weight(parameters) * self.cell.model(parameters).end_values @ time_factors


def cell_system(cell: Cell) -> ParametricSystem:
    """From the shortest maturity on, its states are what `snapshots` gives."""
    space = cell.space(1.0)
    mass = []
    stiffness = []
    load = []
    for weight, product in _products(cell).items():
        matrix = space.matrix(product)
        in_x, in_v = space.factors(product)
        times_lifts = np.column_stack([(in_x @ lift @ in_v.T)[1:-1].ravel() for lift in cell.lifts])
        stiffness.append(Term(weight, matrix))
        load.append(Term(EndLoad(cell, weight, of_mass=False), times_lifts))
        if weight.name == MASS_TERM:
            mass_weight = Weight("one", weight.power)
            mass.append(Term(mass_weight, matrix))
            load.append(Term(EndLoad(cell, mass_weight, of_mass=True), times_lifts))
    # The payoff does not vary with v, so the initial state is a sum of these columns, one for each unknown in x.
    flat_in_v = np.kron(np.eye(space.x.size - 2), space.v.linear(1.0, 1.0)[:, None])
    initial = [Term(partial(_initial_in_x, cell), flat_in_v)]
    return ParametricSystem(cell.parameter_box, mass, stiffness, initial, load, integrator="exponential")


def _products(cell: Cell) -> dict[Weight, Product]:
    """Stretching an element by the distance multiplies each part of its matrices by a known power of that."""
    space = cell.space(1.0)
    stretched = cell.stretched[:, None, None]
    products = {}
    for name, parts in space.parts_in_x.items():
        if cell.family.is_vanilla and name in _DRIFT_TERMS:  # in forward prices nothing drifts
            continue
        by_power: dict[int, Matrix | float] = defaultdict(float)
        for part in parts:
            by_power[0] += np.where(stretched, 0.0, part.in_x)
            if cell.family.has_barrier:
                by_power[part.width_power] += np.where(stretched, part.in_x, 0.0)
        for power in sorted(by_power):
            products[Weight(name, power)] = Product(np.asarray(by_power[power]), space.terms[name].in_v)
    return products


def _rates(parameters: Parameters) -> tuple[float, float]:
    """The rate and the dividend, which a European model leaves out."""
    return parameters.get("rate", 0.0), parameters.get("dividend", 0.0)


def _initial_in_x(cell: Cell, parameters: Parameters) -> Vector:
    model = cell.model(parameters)
    return cell.inner_part(model.field(model.initial))[:, 0]
