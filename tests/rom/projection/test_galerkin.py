import numpy as np
import pytest

import rom
from heat import TIMES, matrices, rod


def test_galerkin_on_all_modes_repeats_the_full_model(heston_run):
    system, snapshots = heston_run.system, heston_run.snapshots
    basis = rom.fit_pod(snapshots, inner_product=system.mass)
    rebuilt = basis.modes @ rom.project(system, basis).solve(heston_run.times)
    assert np.linalg.norm(rebuilt - snapshots) < 1e-10 * np.linalg.norm(snapshots)


def test_complex_modes_are_refused(heston_run):
    with pytest.raises(ValueError, match=r"basis is complex.*real_form"):
        rom.project(heston_run.system, rom.fit_pod(1j * heston_run.snapshots, rank=2))


def some_modes(system, rank=6):
    return rom.fit_pod(system.at(diffusion=0.1, speed=2.0).solve(TIMES), rank=rank).modes


@pytest.mark.parametrize("how", ["galerkin", "test", "inner_product"])
@pytest.mark.parametrize("mass_varies", [False, True])
def test_a_projection_over_parameters_follows_the_textbook_recurrence(how, mass_varies):
    x, mass, diffusion, _ = matrices(40)
    masses = [(1, mass), (lambda p: 1e-3 * p["speed"], diffusion)] if mass_varies else mass
    system = rod(40, heated=True, mass=masses, initial=[(lambda p: p["speed"], x), (2, np.sin(9 * x))])
    modes, weight = some_modes(system), np.diag(1 + x)
    central = system.at(diffusion=0.275, speed=1.5).mass.toarray()
    tests = {"galerkin": modes, "test": weight @ modes, "inner_product": np.linalg.solve(central, weight @ modes)}[how]
    given = {"galerkin": {}, "test": {"test": tests}, "inner_product": {"inner_product": weight}}[how]

    full = system.at(diffusion=0.4, speed=0.7)
    state = full.initial
    for time in TIMES:
        right_side = tests.T @ (full.mass @ state + 0.01 * full.load(time))
        state = modes @ np.linalg.solve(tests.T @ (full.mass + 0.01 * full.stiffness) @ modes, right_side)
    small = rom.project(system, modes, **given)
    assert modes @ small.at(diffusion=0.4, speed=0.7).solve(TIMES)[:, -1] == pytest.approx(state, abs=1e-10)
    assert modes @ rom.project(full, modes, test=tests).solve(TIMES)[:, -1] == pytest.approx(state, abs=1e-10)


@pytest.mark.parametrize("mass_varies", [False, True])
def test_nothing_of_the_full_size_is_left(mass_varies):
    from cloudpickle import dumps

    def stored_size(nodes):
        mass = matrices(nodes)[1]
        system = rod(nodes, heated=True, mass=[(lambda p: 1 + p["speed"], mass)] if mass_varies else mass)
        return len(dumps(rom.project(system, some_modes(system))))

    assert stored_size(2000) == stored_size(40)


def test_test_functions_that_miss_a_mode_are_refused():
    system = rod(40, mass=np.eye(40))
    with pytest.raises(ValueError, match="test misses"):
        rom.project(system, np.eye(40, 2), test=np.eye(40, 2, k=-1))
    with pytest.raises(ValueError, match="one for each of 2 modes"):
        rom.project(system, np.eye(40, 2), test=np.eye(40, 3))
