import numpy as np
import pytest

import rom
from heat import TIMES, matrices, norms, rod


def fresh_error(system, basis, product):
    small, worst = rom.project(system, basis), 0.0
    for point in system.box.draw(10, 3):
        full = system.at(**point).solve(TIMES)
        miss = full - basis.modes @ small.at(**point).solve(TIMES)
        worst = max(worst, norms(miss, product).max() / norms(full, product).max())
    return worst


@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
def test_it_stops_at_its_tolerance_guided_by_the_bound(rtol):
    system = rod(heated=True)
    basis = rom.fit_greedy(system, TIMES, rtol=rtol)
    *_, before, last = basis.history
    assert before["error"] > rtol >= last["error"] and last["modes"] == basis.rank
    assert basis.history[1]["guide"] == "bound" and basis.history[1]["solves"] < 5
    assert rtol / 300 < fresh_error(system, basis, system.mass) < rtol
    assert basis.modes.T @ (system.mass @ basis.modes) == pytest.approx(np.eye(basis.rank), abs=1e-10)


@pytest.mark.parametrize(
    "changes", [{"integrator": "exponential"}, {"mass": [(lambda p: 1 + p["speed"], matrices(120)[1])]}]
)
def test_true_errors_guide_it_where_there_is_no_bound(changes):
    system = rod(**changes)
    basis = rom.fit_greedy(system, TIMES, rtol=1e-4, training=12)
    assert {row["guide"] for row in basis.history} == {"true errors"}
    assert fresh_error(system, basis, matrices(120)[1]) < 2e-4


def test_a_weighted_basis_brings_its_test_functions():
    system, weight = rod(), np.diag(np.linspace(1, 0.2, 120))
    basis = rom.fit_greedy(system, TIMES, rtol=1e-4, inner_product=weight)
    assert system.mass @ basis.test == pytest.approx(weight @ basis.modes)
    assert fresh_error(system, basis, weight) < 1e-4


def test_it_says_when_it_stops_short():
    with pytest.warns(UserWarning, match="5 modes reach only .* Raise max_modes"):
        assert rom.fit_greedy(rod(), TIMES, max_modes=5).rank == 5
    with pytest.warns(UserWarning, match="hold no more"):
        assert rom.fit_greedy(rod(6), TIMES, rtol=1e-30).rank == 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"rtol": 0}, "rtol is 0"), ({"training": [{"diffusion": 9, "speed": 1}]}, "diffusion is 9")],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        rom.fit_greedy(rod(6), TIMES, **arguments)
