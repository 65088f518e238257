import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import spsolve

from fom import (
    Butterfly,
    Call,
    DigitalCall,
    DigitalPut,
    FiniteElements,
    Heston,
    LinearSystem,
    Market,
    Option,
    Put,
    discretise,
    price,
)
from fom.fem.dg.boundaries import Condition, Conditions
from fom.fem.dg.load import exact_load
from fom.fem.dg.sipg import Sipg
from fom.fem.dg.triangles import Triangles
from fom.market import Rates
from fom.pde.grading import Focus, Grading
from fom.pde.parameters import HestonBox
from support import observed_order

MODEL, MARKET = Heston(0.2, 2.0, 0.3, 0.7, -0.6), Market(1.0, 0.05, 0.01)


def shape(v, x):
    return np.sin(2 * v + x)


def operator_on_shape(v, x):
    """The Heston operator in its textbook form, which shares nothing with the divergence form under test."""
    m, cosine = MODEL, np.cos(2 * v + x)
    diffusion = -0.5 * v * (1 + 4 * m.rho * m.sigma + 4 * m.sigma**2) * shape(v, x)
    drift = (MARKET.rate - MARKET.dividend - 0.5 * v + 2 * m.kappa * (m.theta - v)) * cosine
    return MARKET.rate * shape(v, x) - diffusion - drift


def manufactured(space, decay, ranges=None):
    """The system that the decaying shape solves, with upwinding that is fixed for a box of these ranges."""

    def exact(v, x, tau, rates):
        return shape(v, x) * np.exp(-decay * tau)

    def flux(v, x, tau, rates):
        return 0.5 * v * (2 * MODEL.rho * MODEL.sigma + 1) * np.cos(2 * v + x) * np.exp(-decay * tau)

    value = Condition("value", exact, is_uniform=False)
    conditions = Conditions(value, value, value, Condition("flux", flux, is_uniform=False))
    sipg = Sipg(space, conditions, HestonBox.around(MODEL, MARKET, ranges or {}).corners)
    (share,) = HestonBox.around(MODEL, MARKET, {}).shares
    on_edges = exact_load(sipg.forcings([share]), Rates(MARKET.rate, MARKET.dividend))
    source = skfem.LinearForm(lambda w, p: (operator_on_shape(*p.x) - decay * shape(*p.x)) * w).assemble(space.basis())
    return LinearSystem(
        mass=sipg.mass,
        stiffness=sipg.stiffness(share.weights),
        initial=sipg.projection(shape),
        load=lambda tau: on_edges(tau) + np.exp(-decay * tau) * source,
    )


def l2_error(space, state, factor=1.0):
    basis = space.basis(order=10)
    difference = basis.interpolate(state) - factor * shape(*basis.global_coordinates())
    return np.sqrt(np.sum(difference**2 * basis.dx))


@pytest.mark.parametrize("grading", [Grading(), Grading((Focus(0.3, 0.5),))], ids=["uniform", "graded"])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_order_in_space_is_degree_plus_one(degree, grading):
    errors = []
    for cells in (8, 16, 32) if degree < 3 else (4, 8, 16):
        space = Triangles(grading.nodes(0.1, 1.0, cells), grading.nodes(-1.0, 1.0, cells), degree)
        system = manufactured(space, decay=0.0)
        errors.append(l2_error(space, spsolve(system.stiffness, system.load(0.0))))
    assert observed_order(errors) == pytest.approx(degree + 1, abs=0.2)


def test_upwinding_for_a_whole_box_keeps_the_order():
    errors = []
    for cells in 4, 8, 16:
        space = Triangles(np.linspace(0.1, 1.0, cells + 1), np.linspace(-1.0, 1.0, cells + 1), 2)
        system = manufactured(space, decay=0.0, ranges={"kappa": (0.5, 5.0), "rate": (-0.1, 0.2)})
        errors.append(l2_error(space, spsolve(system.stiffness, system.load(0.0))))
    assert observed_order(errors) == pytest.approx(3, abs=0.2)


def test_order_in_time_is_one():
    space = Triangles(np.linspace(0.1, 1, 7), np.linspace(-1, 1, 7), 3)
    system = manufactured(space, decay=2.0)
    errors = [l2_error(space, system.solve(np.arange(1, n + 1) / n)[:, -1], np.exp(-2)) for n in (10, 20, 40)]
    assert observed_order(errors) == pytest.approx(1, abs=0.2)


def test_probe_averages_the_two_traces_on_an_edge():
    space = Triangles(np.array([0.0, 1.0]), np.array([-1.0, 0.0, 1.0]), 1)
    step = np.repeat([0.0, 1.0], 6)
    assert space.probe(np.full(3, 0.3), np.array([-0.5, 0.0, 0.5])) @ step == pytest.approx([0, 0.5, 1])


@pytest.mark.parametrize("payoff", [Call(100), Put(100), DigitalCall(100), DigitalPut(95), Butterfly(100, 20)])
def test_fitted_mesh_is_within_half_a_percent_where_feller_fails(payoff):
    problem = Option(payoff, 1.0), Heston(0.04, 1.5, 0.04, 0.9, -0.7), Market(100, 0.03, 0.01)
    full = discretise(*problem)
    state = full.system.solve(np.arange(1, 151) / 150)[:, -1]
    exact = price(*problem).value
    assert full.probe(100, 0.04) @ state == pytest.approx(exact, rel=0.005)


def test_probe_refuses_a_point_outside_the_domain():
    full = discretise(Option(Put(1), 1.0), MODEL, MARKET, FiniteElements(cells=(2, 4), log_spot=(-1, 1)))
    with pytest.raises(ValueError, match="spot is 3"):
        full.probe(3.0, 0.2)
