from dataclasses import replace

import numpy as np
import pytest
from cloudpickle import dumps
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh

import rom
from fom import FiniteElements, Heston, Market, Option, ParametricSystem, Put, parametrise
from heat import TIMES, matrices, norms, rod
from rom.projection.stability import prove_stability


def pod_of(system, rank, times=TIMES):
    snapshots = [system.at(**point).solve(times) for point in system.box.design(4, 0)]
    return rom.fit_pod(np.hstack(snapshots), system.mass, rank=rank)


def ratios(system, basis, count, times=TIMES, **how):
    bound, small = rom.error_bound(system, basis, times, **how), rom.project(system, basis, **how)
    found = []
    for point in system.box.draw(count, 5) + system.box.corners():
        miss = system.at(**point).solve(times) - basis.modes @ small.at(**point).solve(times)
        found.append(bound(**point) / (norms(miss, system.mass) + 1e-300))
    return np.array(found)


@pytest.mark.parametrize("rank", [2, 10, 24])
def test_the_bound_is_never_below_the_error(rank):
    system = rod(60, heated=True)
    assert ratios(system, pod_of(system, rank), 70).min() >= 1


def test_it_holds_in_a_weighted_product():
    system = rod(60)
    assert ratios(system, pod_of(system, 8), 10, inner_product=np.diag(np.linspace(1, 3, 60))).min() >= 1


def test_it_is_sharp_where_one_slowest_mode_is_missed():
    system = ParametricSystem({"a": (-3, 2)}, np.eye(2), [(lambda p: p["a"], np.eye(2))], initial=[1.0, 1.0])
    bound = rom.error_bound(system, np.eye(2, 1), TIMES)
    for a in (-3, -1, 2):
        error = (1 + 0.01 * a) ** -np.arange(1.0, 41)
        assert (error <= bound(a=a)).all() and (bound(a=a) < 1.15 * error).all()


@given(st.integers(0, 10_000))
def test_the_rate_is_proved_for_coefficients_that_no_probe_has_seen(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(4, 4))
    mass, spike = root @ root.T + 0.1 * np.eye(4), rng.uniform()
    coefficients = lambda p: 1, lambda p: p["a"] ** 2, lambda p: np.exp(-1e6 * (p["a"] - spike) ** 2)
    system = ParametricSystem({"a": (0, 1)}, mass, [(c, rng.normal(size=(4, 4))) for c in coefficients], np.ones(4))
    stiffness = system.sums.stiffness
    stability = prove_stability(stiffness, mass, system.box, horizon=1.0, too_fast=np.inf)
    for a in (spike, *rng.uniform(size=5)):
        matrix = stiffness.at({"a": a})
        assert stability.rate(stiffness.weights({"a": a})) >= -eigh(matrix + matrix.T, 2 * mass)[0][0]


def test_a_curved_set_of_coefficients_is_covered():
    """Outside the hull the crude bound of each term would take over, and it grows as the mesh is refined."""
    _, _, diffusion, convection = matrices(300)
    stiffness = [(lambda p: p["speed"] ** 2, diffusion), (lambda p: -1.8 * p["speed"], diffusion), (1, diffusion)]
    system = rod(300, box={"speed": (0.1, 2)}, stiffness=[*stiffness, (lambda p: p["speed"], convection)])
    stability = rom.error_bound(system, pod_of(system, 4), TIMES).stability
    assert max(stability.rate(system.sums.stiffness.weights(point)) for point in system.box.draw(100, 0)) < 0


def test_many_parameters_need_few_vertices():
    _, _, diffusion, _ = matrices(24)
    springs = [(lambda p, i=i: p[f"k{i}"], np.diag(np.arange(24) // 2 == i) * 1.0) for i in range(12)]
    system = rod(24, box={f"k{i}": (0.1, 1) for i in range(12)}, stiffness=[(0.1, diffusion), *springs])
    stability = rom.error_bound(system, pod_of(system, 4), TIMES).stability
    assert len(stability.vertices) == 1
    assert max(stability.rate(system.sums.stiffness.weights(point)) for point in system.box.draw(20, 0)) < 1


def test_its_size_does_not_depend_on_the_full_one():
    sizes = [len(dumps(rom.error_bound(rod(n), pod_of(rod(n), 5), TIMES))) for n in (100, 3000)]
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"integrator": "exponential"}, "integrator is 'exponential'"),
        ({"mass": [(lambda p: 1 + p["speed"], np.eye(9))]}, "mass depends on the parameters"),
        ({"mass": np.diag(np.arange(9.0) - 0.5)}, "not symmetric and positive definite"),
        ({"stiffness": -150 * matrices(9)[1]}, "rate times step below 1. Take over 6. steps"),
    ],
)
def test_what_it_cannot_prove_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        rom.error_bound(replace(rod(9), **changes), np.eye(9, 2, k=-1), TIMES)


@pytest.mark.parametrize("elements", ["triangles", "tensor"])
def test_it_holds_for_heston(elements):
    settings = FiniteElements(elements=elements, degree=2, cells=(3, 8), integrator="backward-euler")
    box = {"kappa": (1.5, 3.5), "theta": (0.04, 0.09), "sigma": (0.3, 0.6), "rho": (-0.9, -0.5)}
    full = parametrise(Option(Put(1), 0.4), Heston(0.06, 2.5, 0.06, 0.4, -0.7), Market(1, 0.02), box, settings)
    assert ratios(full.system, pod_of(full.system, 15), 20).min() >= 1
