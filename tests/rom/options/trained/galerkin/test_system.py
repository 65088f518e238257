"""A cell's `ParametricSystem` against the model that is assembled for one point, on a mesh stretched to it."""

import numpy as np
import pytest

import rom
from rom.options.trained.galerkin.cell import Cell, snapshots
from rom.options.trained.galerkin.system import cell_system

BOX = {"kappa": (1.5, 3), "theta": (0.04, 0.08), "sigma": (0.3, 0.6), "v0": (0.03, 0.09), "maturity": (0.4, 1.2)}


@pytest.mark.parametrize("contract", ["european", "down-and-out-call", "up-and-out-call", "up-and-out-put"])
def test_the_terms_give_the_states_of_the_model_at_any_point(contract):
    spec = rom.Spec(contract=contract, box=BOX)
    cell = Cell(spec.family, spec.box, degree=3)
    system = cell_system(cell)
    late = cell.times >= 0.4
    for parameters in system.box.draw(2, seed=0):
        expected = snapshots(cell, parameters)[:, late]
        found = system.at(**parameters).solve(cell.times[late])
        assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()
