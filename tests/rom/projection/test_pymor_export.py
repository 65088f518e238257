import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pymor.algorithms.greedy import rb_greedy
from pymor.operators.constructions import LincombOperator
from pymor.reductors.basic import InstationaryRBReductor
from pymor.reductors.parabolic import ParabolicRBReductor

import fom
import rom
from heat import BOX, TIMES, matrices, norms, rod

NODES = 40
X, MASS, DIFFUSION, _ = matrices(NODES)
POINT = {"diffusion": 0.2, "speed": 1.3}
WAVES = np.sin(np.pi * np.outer(X, [1, 2, 3]))
UNEVEN = np.array([0.01, 0.05, 0.06, 0.4])

RODS = {
    "plain": {},
    "heated": {"heated": True},
    "fixed load": {"load": MASS @ X},
    "fixed stiffness": {"stiffness": DIFFUSION},
    "several columns": {
        "initial": [(lambda p: [1.0, p["speed"], 0.5], WAVES), (lambda p: p["diffusion"], WAVES[:, :2])],
        "load": [
            (lambda p, times: np.array([times, p["speed"] * np.exp(-times), 1 + 0 * times]), MASS @ WAVES),
            (lambda p, times: p["diffusion"], MASS @ WAVES[:, 1:]),
        ],
    },
}
VARYING_MASS = [(1.0, MASS), (lambda p: 1e-3 * p["speed"], DIFFUSION)]
INTEGRATORS = ["backward-euler", "exponential"]


def after_the_start(solution):
    return solution.to_numpy()[:, 1:]


def assert_same(theirs, ours):
    assert theirs.shape == ours.shape
    assert np.abs(theirs - ours).max() <= 1e-8 * np.abs(ours).max()


def assert_reductors_agree(system, times, point, reductors):
    snapshots = np.hstack([system.at(**corner).solve(times) for corner in system.box.corners()])
    basis = rom.fit_pod(snapshots, inner_product=system.mass, rank=3)
    ours = rom.project(system, basis).at(**point).solve(times)
    model = rom.to_pymor(system, times)
    for reductor in reductors:
        small = reductor(model, model.solution_space.from_numpy(basis.modes), product=model.l2_product).reduce()
        assert isinstance(small.operator, LincombOperator)
        assert {term.matrix.shape for term in small.operator.operators} == {(3, 3)}
        assert_same(after_the_start(small.solve(point)), ours)


def reductors_for(system):
    if system.integrator == "exponential":
        return [InstationaryRBReductor]
    return [InstationaryRBReductor, ParabolicRBReductor]


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("name", RODS)
def test_pymor_solves_and_reduces_the_rod_as_we_do(name, integrator):
    system = rod(NODES, integrator=integrator, **RODS[name])
    solution = rom.to_pymor(system, TIMES).solve(POINT)
    assert_same(solution.to_numpy()[:, 0], system.at(**POINT).initial)
    assert_same(after_the_start(solution), system.at(**POINT).solve(TIMES))
    assert_reductors_agree(system, TIMES, POINT, reductors_for(system))


@pytest.mark.parametrize(
    "settings",
    [
        fom.FiniteElements(degree=1, cells=(4, 8)),
        fom.FiniteElements(degree=1, cells=(4, 8), boundaries="published"),
        fom.FiniteElements(elements="tensor", degree=2, cells=(3, 6)),
        fom.FiniteElements(elements="tensor", degree=2, cells=(3, 6), integrator="backward-euler"),
    ],
    ids=["triangles", "published boundaries", "tensor", "tensor in steps"],
)
def test_pymor_solves_and_reduces_heston_as_we_do(settings):
    inputs = fom.Option(fom.Call(100), 0.5), fom.Heston(0.04, 2.5, 0.06, 0.4, -0.7), fom.Market(100, 0.03)
    system = fom.parametrise(*inputs, box={"kappa": (1.5, 3.5), "sigma": (0.3, 0.6)}, settings=settings).system
    times = np.arange(1, 11) / 20
    point = {"kappa": 2.0, "sigma": 0.5}
    assert_same(after_the_start(rom.to_pymor(system, times).solve(point)), system.at(**point).solve(times))
    assert_reductors_agree(system, times, point, reductors_for(system))

    fixed = fom.discretise(*inputs, settings).system
    assert_same(after_the_start(rom.to_pymor(fixed, times).solve()), fixed.solve(times))


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_a_mass_may_depend_on_the_parameters(integrator):
    system = rod(NODES, heated=True, mass=VARYING_MASS, initial=WAVES[:, 0], integrator=integrator)
    model = rom.to_pymor(system, TIMES)
    assert_same(after_the_start(model.solve(POINT)), system.at(**POINT).solve(TIMES))

    # pyMOR projects the start in one fixed product and we in each mass, which agree if the modes hold it.
    basis = rom.fit_pod(WAVES, inner_product=model.l2_product.matrix)
    small = rom.project(system, basis)
    ours = small.at(**POINT).solve(TIMES)
    reductor = InstationaryRBReductor(model, model.solution_space.from_numpy(basis.modes), product=model.l2_product)
    assert_same(after_the_start(reductor.reduce().solve(POINT)), ours)
    assert_same(after_the_start(rom.to_pymor(small, TIMES).solve(POINT)), ours)


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("load", ["none", "terms", "function"])
def test_a_system_without_parameters(load, integrator):
    system = rod(NODES, heated=load == "terms", integrator=integrator).at(**POINT)
    if load == "function":
        system = replace(system, load=lambda tau: MASS @ np.cos(X + tau))
    model = rom.to_pymor(system, TIMES)
    states = system.solve(TIMES)
    assert_same(after_the_start(model.solve()), states)

    basis = rom.fit_pod(states, inner_product=MASS, rank=4)
    reductor = InstationaryRBReductor(model, model.solution_space.from_numpy(basis.modes), product=model.l2_product)
    assert_same(after_the_start(reductor.reduce().solve()), rom.project(system, basis).solve(TIMES))


def test_the_exponential_integrator_keeps_uneven_times_and_follows_the_model():
    system = rod(NODES, heated=True, integrator="exponential")
    model = rom.to_pymor(system, UNEVEN)
    assert_same(after_the_start(model.solve(POINT)), system.at(**POINT).solve(UNEVEN))
    shorter = model.with_(T=0.2, num_values=3)
    assert_same(after_the_start(shorter.solve(POINT)), system.at(**POINT).solve([0.1, 0.2]))


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_pymors_greedy_search_runs_from_an_empty_basis(integrator):
    system = rod(NODES, integrator=integrator)
    times = TIMES[:10]
    model = rom.to_pymor(system, times)
    reductor = InstationaryRBReductor(model, product=model.l2_product)
    training = model.parameters.space(BOX).sample_uniformly(2)
    found = rb_greedy(
        model, reductor, training, use_error_estimator=False, max_extensions=4, extension_params={"pod_modes": 4}
    )
    states = after_the_start(reductor.reconstruct(found["rom"].solve(POINT)))
    exact = system.at(**POINT).solve(times)
    assert (norms(states - exact, MASS) < 1e-2 * norms(exact, MASS)).all()


def test_what_cannot_be_handed_over_is_refused():
    with pytest.raises(ValueError, match="dt, 2 dt"):
        rom.to_pymor(rod(NODES), UNEVEN)
    with pytest.raises(ValueError, match="must rise"):
        rom.to_pymor(rod(NODES, integrator="exponential"), UNEVEN[::-1])
    with pytest.raises(ValueError, match="a LinearSystem or a ParametricSystem"):
        rom.to_pymor(np.eye(2), TIMES)
    with pytest.raises(ValueError, match="parameter 't'"):
        rom.to_pymor(rod(NODES, box=BOX | {"t": (0.0, 1.0)}), TIMES)
    with pytest.raises(ValueError, match="speed is 4, but the box runs"):
        rom.to_pymor(rod(NODES), TIMES).solve(POINT | {"speed": 4.0})
    with pytest.raises(ValueError, match="speed varies in time"):
        rom.to_pymor(rod(NODES, integrator="exponential"), TIMES).solve(POINT | {"speed": "1 + t[0]"})


def test_without_pymor_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymor", None)
    with pytest.raises(ModuleNotFoundError, match=r"pip install '\.\[pymor\]'"):
        rom.to_pymor(rod(NODES), TIMES)


def test_importing_rom_does_not_import_pymor():
    subprocess.run([sys.executable, "-c", "import rom, sys; assert 'pymor' not in sys.modules"], check=True)
