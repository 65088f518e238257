import numpy as np
import pytest

from fom import ParametricSystem
from heat import BOX, TIMES, matrices, rod


def test_a_sine_decays_at_the_rate_of_its_diffusion():
    x, *_ = matrices(200)
    heat = rod(200, initial=[(lambda p: 1 + p["speed"], np.sin(np.pi * x))], integrator="exponential")
    exact = np.outer(np.sin(np.pi * x), np.exp(-0.3 * np.pi**2 * TIMES))
    assert heat.at(diffusion=0.3, speed=0).solve(TIMES) == pytest.approx(exact, abs=1e-4)


def test_every_part_may_depend_on_the_parameters():
    """a u' + 2 u = a cos(t) + 3 with u(0) = a, in one unknown, with all written as lists."""
    system = ParametricSystem(
        box={"a": (1, 3), "fixed": (2, 2)},
        mass=[(lambda p: p["a"], [[1.0]])],
        stiffness=[(lambda p: p["fixed"], [[0.5]]), (1, [[1.0]])],
        initial=[(lambda p: p["a"], [1.0])],
        load=[(lambda p, times: p["a"] * np.cos(times), [1.0]), (3, [1.0])],
        integrator="exponential",
    )
    exact = 1.5 + 0.5 * (np.cos(TIMES) + np.sin(TIMES))
    assert system.at(a=2).solve(TIMES)[0] == pytest.approx(exact, abs=1e-9)
    assert system.box == {"a": (1, 3), "fixed": (2, 2)}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"diffusion": 0.6, "speed": 1}, "diffusion is 0.6, but the box runs from 0.05 to 0.5"),
        ({"diffusion": 0.1}, "speed is missing"),
        ({"diffusion": 0.1, "sped": 1}, "Did you mean 'speed'"),
        ({"diffusion": np.nan, "speed": 1}, "diffusion is nan"),
        ({"diffusion": [0.1, 0.2], "speed": 1}, "must be one number"),
    ],
)
def test_a_point_outside_the_box_is_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        rod(5).at(**parameters)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"box": BOX | {"speed": (3, 0)}}, "the lower one first"),
        ({"box": {"diffusion": (1, 2)}}, r"stiffness\[1\] asks for 'speed'"),
        ({"stiffness": []}, "at least one term"),
        ({"stiffness": [(1, np.eye(4))]}, r"stiffness\[0\] has shape \(4, 4\)"),
        ({"stiffness": [(np.eye(5), lambda p: 1)]}, "does not begin with a function"),
        ({"stiffness": [(lambda p: np.ones(2), np.eye(5))]}, r"has shape \(2,\)"),
        ({"load": lambda time: np.ones(5)}, "must be terms"),
        ({"load": [(lambda p: 1, np.ones(5))]}, r"must take \(parameters, times\)"),
        ({"load": np.ones(4)}, "vector of the 5 unknowns"),
        ({"initial": np.ones((5, 2))}, "must be a vector"),
    ],
)
def test_a_bad_system_names_its_fault(changes, message):
    with pytest.raises(ValueError, match=message):
        rod(5, **changes)
