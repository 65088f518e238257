import numpy as np
import pytest

import heat
from fom.systems.box import sobol
from rom import fit_pod
from rom.learning.dmd.parametric import regress_dynamics

EVEN = np.linspace(0.05, 2, 40)
UNEVEN = 2 * np.linspace(0.15, 1, 30) ** 2
POINTS = sobol(12, 2, seed=0)
FRESH = np.array([0.31, 0.83])


def shared_rates(point, times):
    a, b = point
    decay = np.exp(-3 * times)
    wave = np.exp(-0.4 * times) * (a * np.cos(5 * times) + b * np.sin(5 * times))
    return np.array([(1 + a * b) * decay + wave, b * decay - 2 * wave])


def growing(point, times):
    a, b = point
    return np.array([(1 + a) * np.exp(-2 * times) + 0.01 * b * np.exp(times)])


def standing_wave(point, times):
    return np.array([(1 + sum(point)) * np.cos(4 * times)])


def fitted(exact, times, points=POINTS):
    return regress_dynamics(points, np.array([exact(point, times) for point in points]), times)


@pytest.mark.parametrize(
    ("exact", "times"), [(shared_rates, EVEN), (shared_rates, UNEVEN), (growing, EVEN), (standing_wave, EVEN)]
)
def test_shared_exponentials_are_exact_at_any_time(exact, times):
    wanted = np.array([0.0, 0.123, 1.7, 4.0])
    assert fitted(exact, times)(FRESH)(wanted) == pytest.approx(exact(FRESH, wanted), abs=1e-6)


def test_one_solve_without_parameters_is_a_plain_dmd():
    predict = regress_dynamics(np.zeros((1, 0)), shared_rates(FRESH, EVEN)[None], EVEN)
    assert predict(np.zeros(0))(UNEVEN) == pytest.approx(shared_rates(FRESH, UNEVEN), abs=1e-8)


@pytest.mark.parametrize("rank", [1, 4, 12])
def test_predicts_a_cooling_rod_and_stays_bounded_long_after(rank):
    rod = heat.rod(nodes=40)
    design = rod.box.design(32, seed=0)
    snapshots = [rod.at(**point).solve(heat.TIMES) for point in design]
    modes = fit_pod(np.hstack(snapshots), rank=rank).modes
    predict = regress_dynamics(rod.box.in_unit_cube(design), modes.T @ np.array(snapshots), heat.TIMES)

    fresh = {"diffusion": 0.23, "speed": 1.9}
    exact = modes.T @ rod.at(**fresh).solve(heat.TIMES)
    history = predict(rod.box.in_unit_cube([fresh])[0])
    assert np.linalg.norm(history(heat.TIMES) - exact) < 2e-3 * np.linalg.norm(exact)
    assert np.abs(history(np.linspace(0.4, 40, 400))).max() < np.abs(exact).max()
