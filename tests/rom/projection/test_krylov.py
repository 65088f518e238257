import numpy as np
import pytest

import rom
from fom import Call, FiniteElements, Heston, LinearSystem, Market, Option, discretise
from heat import TIMES, rod


def output_error(system, outputs, times, rank):
    basis = rom.fit_krylov(system, outputs, times, rank)
    found = outputs @ basis.modes @ rom.project(system, basis).solve(times)
    return np.abs(found - outputs @ system.solve(times)).max()


def test_twelve_modes_keep_a_price_at_every_maturity():
    model = Heston(0.1683, 2.5, 0.06, 0.4, -0.9)
    full = discretise(Option(Call(1), 1.0), model, Market(1, 0.0198), FiniteElements(elements="tensor"))
    inputs = full.system, full.probe(1, model.v0), np.arange(10, 101) / 100
    assert output_error(*inputs, 12) < 2e-7
    assert all(output_error(*inputs, rank) < 1e-5 for rank in (9, 13, 15))


def test_a_load_and_several_outputs_are_kept():
    system = rod(heated=True).at(diffusion=0.1, speed=2.0)
    assert output_error(system, np.eye(system.dofs)[[30, 90]], TIMES, 20) < 1e-5


def test_the_transfer_function_and_its_slope_are_interpolated():
    system, output = rod().at(diffusion=0.1, speed=0.0), np.ones(120)
    basis = rom.fit_krylov(system, output, [0.4], 1)

    def transfer(system, output, s):
        mass, stiffness = (np.atleast_2d(matrix @ np.eye(system.dofs)) for matrix in (system.mass, system.stiffness))
        return output @ np.linalg.solve(s * mass + stiffness, mass @ system.initial)

    small = rom.project(system, basis), output @ basis.modes
    misses = [transfer(*small, 10 + step) - transfer(system, output, 10 + step) for step in (0.0, 0.01, 0.02)]
    assert misses[0] == pytest.approx(0, abs=1e-12) and misses[2] == pytest.approx(4 * misses[1], rel=0.01)


def test_a_system_with_few_modes_to_show_says_so():
    system = LinearSystem(np.eye(9), np.diag(np.arange(1.0, 10)), np.eye(9)[0] + np.eye(9)[4])
    with pytest.warns(rom.RankWarning, match="only 2 modes"):
        assert output_error(system, np.ones(9), TIMES, 5) < 1e-12
