from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

from experiments.reference import reference_case, reference_cases
from fom import Barrier, Call, Cash, FiniteElements, LinearSystem, Option, Put, discretise, price
from fom.equation import Coefficients, coefficients
from fom.fem.tensor.contract import TIME_FACTORS, TensorModel
from fom.fem.tensor.line import Line
from fom.fem.tensor.mesh import fitted_space, geometric_nodes, tensor_space
from fom.fem.tensor.solution import on_space
from fom.pde.problem import Problem
from fom.systems.krylov_kernels import small_exponential
from support import MARKET, MODEL, covers

CASES = reference_cases("european") | {n: c for n, c in reference_cases("exotic").items() if c.inputs[0].barrier}


@pytest.mark.parametrize("name", CASES)
def test_matches_the_reference_books(name):
    case = CASES[name]
    assert covers(price(*case.inputs, "fem", 1e-6), case.expected, case.uncertainty)


def test_the_error_falls_exponentially_with_the_degree():
    option, model, market = reference_case("study-call").inputs
    problem = replace(Problem.at_one_point(option, model, market), spots=np.linspace(0.8, 1.2, 9))
    problem = replace(problem, variances=np.full(9, model.v0), maturities=np.ones(9))
    exact = price(option, model, replace(market, spot=problem.spots), tol=1e-13).value
    degrees = np.arange(2, 9)
    errors = [np.abs(on_space(problem, fitted_space(problem, p), 1e-12)[0][0] - exact).max() for p in degrees]
    slope, _ = line = np.polyfit(degrees, np.log10(errors), 1)
    assert slope < -0.8 and np.abs(np.polyval(line, degrees) - np.log10(errors)).max() < 0.6


def test_a_line_assembles_what_scikit_fem_does():
    line = Line(np.array([0.0, 0.3, 1.0, 1.4]), 4)
    basis = skfem.Basis(skfem.MeshLine(line.nodes), skfem.ElementLinePp(4), intorder=10)
    theirs = skfem.BilinearForm(lambda u, w, p: p.x[0] * u.grad[0] * w).assemble(basis).toarray()
    order = np.append(basis.element_dofs[[0, 2, 3, 4]].T, 3)
    assert line.assemble(line.form(0, 1, line.quadrature[0])) == pytest.approx(theirs[np.ix_(order, order)])


@pytest.mark.parametrize("degree", [1, 2, 5])
@pytest.mark.parametrize("spare_degrees", [1, np.inf])
def test_dissection_solves_the_assembled_system(degree, spare_degrees):
    option, market = Option(Call(1.0), 1.0, barrier=Barrier(0.8, rebate=0.1)), replace(MARKET, spot=1.0)
    space = fitted_space(Problem.at_one_point(option, MODEL, market), degree)
    model = TensorModel(replace(space, total_degree=degree + spare_degrees), option, MODEL, market)
    weights = coefficients(MODEL.kappa, MODEL.theta, MODEL.sigma, MODEL.rho, market.rate, market.dividend)
    system = LinearSystem(model.mass(), model.stiffness(weights), model.initial)
    state = np.cos(np.arange(system.dofs))
    right_side = system.mass @ state
    assert model.times_mass(state) == pytest.approx(right_side)
    assert model.times_stiffness(weights)(state) == pytest.approx(system.stiffness @ state)

    in_x, in_v = (place.ravel() for place in np.indices(space.shape)[:, 1:-1] % degree)
    is_left_out = (in_x > 0) & (in_v > 0) & (in_x + 1 + in_v + 1 > degree + spare_degrees)
    kept = np.append(~is_left_out, np.ones(TIME_FACTORS, bool)).nonzero()[0]
    expected = np.zeros(system.dofs)
    expected[kept] = spsolve(sparse.csc_array(system.mass + 0.1 * system.stiffness)[kept][:, kept], right_side[kept])
    assert model.factorise(0.1)(right_side) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("norm", [0.0, 1e-3, 1.0, 1e6])
def test_the_small_exponential_is_that_of_a_known_spectrum(norm):
    modes = np.eye(9) + 0.2 * np.random.default_rng(0).normal(size=(9, 9))
    rates = -norm * np.geomspace(1e-6, 1, 9)
    found = small_exponential(modes * rates @ np.linalg.inv(modes))
    assert found == pytest.approx(modes * np.exp(rates) @ np.linalg.inv(modes), abs=1e-14 + 1e-15 * norm)


def test_each_part_of_a_term_scales_with_its_power_of_the_width():
    in_x, in_v = geometric_nodes({-2.0: np.inf, 0.0: 0.1, 1.0: np.inf}, 0.9), np.array([0.0, 0.1, 0.5])
    space, stretched = tensor_space(in_v, in_x, 3, -0.5), tensor_space(in_v, 3 * in_x, 3, -0.5)
    assert tuple(space.terms) == Coefficients._fields
    for name, parts in space.parts_in_x.items():
        assert sum(3.0**part.width_power * part.in_x for part in parts) == pytest.approx(stretched.terms[name].in_x)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_exponential_integrator_solves_a_forced_system_at_any_times(form):
    n, times = 120, np.array([0.05, 0.06, 0.3, 1.0])
    stiffness, push = 100 * (2 * np.eye(n) - 1.2 * np.eye(n, k=1) - 0.8 * np.eye(n, k=-1)), np.linspace(0, 1, n)
    system = LinearSystem(form(np.eye(n)), form(stiffness), np.ones(n), lambda t: np.exp(-t) * push, "exponential")
    steady = np.linalg.solve(stiffness - np.eye(n), push)
    exact = [expm(-t * stiffness) @ (1 - steady) + np.exp(-t) * steady for t in times]
    assert pytest.approx(np.array(exact), abs=1e-8) == system.solve(times).T


def test_the_exponential_integrator_refuses_a_rough_load():
    system = LinearSystem(np.eye(1), np.eye(1), np.ones(1), lambda t: np.array([abs(t - 0.3)]), "exponential")
    with pytest.raises(ValueError, match="load varies too fast"):
        system.solve(np.ones(1))


@pytest.mark.parametrize(("integrator", "accuracy"), [("exponential", 1e-4), ("backward-euler", 2e-2)])
def test_tensor_elements_take_either_integrator(integrator, accuracy):
    option = Option(Call(100), 1.0)
    full = discretise(option, MODEL, MARKET, FiniteElements(elements="tensor", integrator=integrator))
    value = full.probe(100, MODEL.v0) @ full.system.solve(np.arange(1, 101) / 100)[:, -1]
    assert value.item() == pytest.approx(price(option, MODEL, MARKET).value, abs=accuracy)


def test_greeks_match_fourier():
    option = Option(Call(np.array([85.0, 100, 115])), 0.5)
    found, exact = (price(option, MODEL, MARKET, name, 1e-7, greeks=True).greeks for name in ("fem", "fourier"))
    for name, values in vars(exact).items():
        assert getattr(found, name) == pytest.approx(values, abs=2e-4 * np.abs(values).max())


@pytest.mark.parametrize(
    "option",
    [
        Option(Put(100), 1.5, barrier=Barrier(upper=115, rebate=3)),
        Option(Call(90), 0.5, barrier=Barrier(80, 130, "in", 1)),
        Option(Put(130), 0.5, barrier=Barrier(upper=110)),
        Option(Cash(), 0.25, barrier=Barrier(lower=90)),
    ],
)
def test_auto_takes_barriers_here_and_agrees_with_adi(option):
    found, peer = (price(option, MODEL, MARKET, name, 5e-5, greeks=True) for name in ("auto", "adi"))
    assert found.method == "fem" and covers(found, peer.value, peer.error)
    assert vars(found.greeks) == pytest.approx(vars(peer.greeks), rel=0.02, abs=1e-4)
