import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest

import rom
from fom import (
    American,
    Barrier,
    Butterfly,
    Call,
    Cash,
    DigitalCall,
    FiniteElements,
    Heston,
    Market,
    Option,
    Put,
    discretise,
    parametrise,
    price,
)

MODEL = Heston(v0=0.04, kappa=2.5, theta=0.06, sigma=0.4, rho=-0.7)
MARKET = Market(spot=100, rate=0.03, dividend=0.01)
CALL = Option(Call(100), 1.0)
DOUBLE_BARRIER = Option(Call(100), 1.0, barrier=Barrier(80, 130))
SPOTS = np.array([90.0, 100.0, 110.0])

BOX = {"kappa": (1.5, 3.5), "theta": (0.04, 0.09), "sigma": (0.3, 0.6)}
WHOLE_BOX = BOX | {"rho": (-0.9, 0.2), "rate": (0.0, 0.06), "dividend": (0.0, 0.04)}
FELLER_FAILS = {"kappa": 1.5, "theta": 0.04, "sigma": 0.6, "rho": -0.9, "rate": 0.06, "dividend": 0.0}
FELLER_HOLDS = {"kappa": 3.5, "theta": 0.09, "sigma": 0.3, "rho": 0.2, "rate": 0.0, "dividend": 0.04}

PUBLISHED = FiniteElements(degree=1, variance=(0.0025, 0.5), log_spot=(-5, 5), cells=(6, 24), boundaries="published")
SMALL = [FiniteElements(degree=1, cells=(4, 10)), FiniteElements(elements="tensor", degree=2, cells=(3, 8))]


def moved(point):
    """The model and the market at a point of a box."""
    model = replace(MODEL, **{name: value for name, value in point.items() if hasattr(MODEL, name)})
    return model, replace(MARKET, **{name: value for name, value in point.items() if hasattr(MARKET, name)})


def exact(option, point):
    model, market = moved(point)
    return price(option, model, replace(market, spot=SPOTS), tol=1e-6).value


def miss(option, full, point, expected):
    state = full.system.at(**point).solve(np.array([option.maturity]))[:, -1]
    return np.abs(full.probe(SPOTS, MODEL.v0) @ state - expected).max() / option.payoff.scale


@pytest.mark.parametrize(
    ("coarse", "fine", "accuracy"),
    [
        ({"cells": (5, 14)}, {"cells": (10, 28)}, 1e-4),
        ({"elements": "tensor", "degree": 3}, {"elements": "tensor", "degree": 6}, 2e-6),
    ],
    ids=["triangles", "tensor"],
)
def test_converges_to_the_fourier_price_at_corners(coarse, fine, accuracy):
    meshes = [FiniteElements(integrator="exponential", **given) for given in (coarse, fine)]
    systems = [parametrise(CALL, MODEL, MARKET, WHOLE_BOX, mesh) for mesh in meshes]
    for corner in FELLER_FAILS, FELLER_HOLDS:
        first, second = (miss(CALL, full, corner, exact(CALL, corner)) for full in systems)
        assert second < min(first / 4, accuracy)


@pytest.mark.parametrize(
    "option",
    [
        Option(Put(100), 0.5, barrier=Barrier(80, 120, rebate=2)),
        Option(Call(70), 0.5, barrier=Barrier(lower=85)),
        Option(Cash(), 0.5, barrier=Barrier(upper=120, rebate=0.3)),
    ],
    ids=["rebate", "strike-past-the-barrier", "cash"],
)
def test_barriers_agree_with_price_on_both_kinds_of_element(option):
    box = {"sigma": (0.3, 0.6), "rate": (0.0, 0.06)}
    corner = {"sigma": 0.6, "rate": 0.06}
    expected = exact(option, corner)
    assert miss(option, parametrise(option, MODEL, MARKET, box), corner, expected) < 2e-5
    meshes = [FiniteElements(cells=cells, integrator="exponential") for cells in ((5, 12), (10, 24))]
    coarse, fine = (miss(option, parametrise(option, MODEL, MARKET, box, mesh), corner, expected) for mesh in meshes)
    assert fine < min(coarse / 2, 2e-3)


def test_discretise_takes_tensor_elements_for_a_barrier():
    full = discretise(DOUBLE_BARRIER, MODEL, MARKET)
    prices = full.probe([80, *SPOTS, 130], MODEL.v0) @ full.system.solve(np.ones(1))[:, 0]
    assert full.settings.elements == "tensor"
    assert prices == pytest.approx([0, *exact(DOUBLE_BARRIER, {}), 0], abs=1e-3)


def test_sixty_modes_price_a_double_barrier_at_fresh_parameters():
    full = parametrise(DOUBLE_BARRIER, MODEL, MARKET, BOX, FiniteElements(elements="tensor", degree=4))
    times = np.linspace(0, 1, 13)[1:] ** 2
    snapshots = np.hstack([full.system.at(**point).solve(times) for point in full.system.box.design(8, seed=0)])
    basis = rom.fit_pod(snapshots, full.system.mass, rank=60)
    small = rom.project(full.system, basis)
    for point in full.system.box.draw(2, seed=0):
        prices = full.probe(SPOTS, MODEL.v0) @ basis.modes @ small.at(**point).solve(np.ones(1))[:, 0]
        assert prices == pytest.approx(exact(DOUBLE_BARRIER, point), abs=1e-4 * 100)


def test_a_given_domain_stops_at_the_barrier():
    option = Option(Put(100), 1.0, barrier=Barrier(lower=80))
    full = discretise(option, MODEL, MARKET, replace(SMALL[1], log_spot=(-3, 2)))
    assert full.settings.log_spot == pytest.approx((np.log(0.8), 2))


def test_tensor_terms_add_up_to_the_single_model_where_the_drift_changes_sign():
    point = {"kappa": 2.0, "rate": 0.013}
    full = parametrise(DOUBLE_BARRIER, MODEL, MARKET, {"kappa": (1.5, 3.5), "rate": (0.0, 0.02)}, SMALL[1])
    single = discretise(DOUBLE_BARRIER, *moved(point), full.settings).system
    assert abs(full.system.at(**point).stiffness - single.stiffness).max() < 1e-13 * abs(single.stiffness).max()


@pytest.mark.parametrize(
    ("payoff", "settings"),
    [
        (Call(100), PUBLISHED),
        (DigitalCall(100), PUBLISHED),
        (Butterfly(100, 20), PUBLISHED),
        (Call(100), FiniteElements(cells=(2, 80), boundaries="published")),
    ],
    ids=["call", "digital", "butterfly", "call-from-no-variance"],
)
def test_the_load_in_few_columns_is_the_exact_one(payoff, settings):
    option = Option(payoff, 1.0)
    single = discretise(option, MODEL, MARKET, settings).system
    boxed = parametrise(option, MODEL, MARKET, {"sigma": (0.4, 0.4)}, settings).system.at()
    times = np.append(np.geomspace(3e-7, 0.9, 50), np.linspace(1, 10, 500))
    assert abs(boxed.stiffness - single.stiffness).max() == 0
    if single.load is None:
        assert boxed.load is None
    else:
        assert np.abs(boxed.load.at(times) - single.load.at(times)).max() < 1e-11 * np.abs(single.load.at(times)).max()


def test_published_boundaries_follow_the_parameters():
    """Only the upwinding differs from the single model's, and that by far less than the parameters matter."""
    settings = replace(PUBLISHED, degree=2, log_spot=(-1, 1), cells=(8, 16))
    full = parametrise(CALL, MODEL, MARKET, {"sigma": (0.3, 0.6), "rho": (-0.9, -0.5)}, settings)
    point, times = {"sigma": 0.6, "rho": -0.5}, np.arange(1, 11) / 10
    single = discretise(CALL, *moved(point), settings)
    probe = full.probe(SPOTS, np.array([[0.04], [0.45]]))
    assert probe @ full.system.at(**point).solve(times) == pytest.approx(probe @ single.system.solve(times), abs=0.05)
    with pytest.raises(ValueError, match="times reach 11"):
        full.system.at(**point).solve(11 * times)


def test_a_projection_does_not_grow_with_the_mesh():
    sizes = []
    for cells in (6, 48), (24, 96):
        system = parametrise(CALL, MODEL, MARKET, {"sigma": (0.3, 0.6)}, replace(PUBLISHED, cells=cells)).system
        small = rom.project(system, np.random.default_rng(0).random((system.dofs, 3)))
        assert small.sums.load.columns.shape[1] < 80
        sizes.append(len(pickle.dumps(small)))
    assert max(sizes) < 8000


@pytest.mark.parametrize("settings", SMALL, ids=["triangles", "tensor"])
@pytest.mark.parametrize("option", [CALL, Option(Cash(), 1.0, barrier=Barrier(upper=125))], ids=["call", "no-touch"])
def test_equal_settings_give_an_equal_space(option, settings):
    full = parametrise(option, MODEL, MARKET, BOX, settings)
    assert None not in asdict(full.settings).values()
    other = option, Heston(0.09, 4.0, 0.1, 0.2, 0.3), Market(95, -0.01, 0.05)
    for again in discretise(*other, full.settings), parametrise(*other, {"rho": (0, 0.5)}, full.settings):
        assert again.settings == full.settings
        assert abs(again.system.mass - full.system.mass).max() == 0
        assert abs(again.probe(SPOTS, 0.05) - full.probe(SPOTS, 0.05)).max() == 0
    assert discretise(*other, replace(full.settings, cells=(6, 16))).system.dofs > 2 * full.system.dofs


def test_a_weight_too_high_for_the_model_is_not_taken_in_silence():
    settings = discretise(CALL, MODEL, MARKET, SMALL[1]).settings
    with pytest.warns(UserWarning, match=r"weight_power is 0, but .* sigma 0.8 .* Use -0.54") as caught:
        discretise(CALL, replace(MODEL, sigma=0.8), MARKET, settings)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"box": {"v0": (0.01, 0.1)}}, r"box names v0.*probe"),
        ({"box": {"spot": (90, 110)}}, r"box names spot.*probe"),
        ({"box": {"sigam": (0.1, 0.2)}}, "Did you mean 'sigma'"),
        ({"box": {"sigma": (-0.1, 0.2)}}, "sigma is -0.1"),
        ({"box": {"rho": (0, 1.5)}}, "rho is 1.5"),
        ({"box": {"kappa": (3, 1)}}, "the lower one first"),
        ({"box": None}, "box is None"),
        ({"box": {"dividend": (0, 0.1)}, "settings": PUBLISHED}, "box names dividend"),
        ({"settings": "tensor"}, "settings is 'tensor'"),
        ({"option": replace(CALL, exercise=American())}, "exercise is American"),
        ({"option": Option(Cash(), 1.0)}, "payoff is cash"),
        ({"option": replace(CALL, barrier=Barrier(80, knock="in"))}, "knock is 'in'"),
        ({"option": replace(CALL, barrier=Barrier(100))}, "spot is 100, but the option is alive"),
        ({"option": DOUBLE_BARRIER, "settings": PUBLISHED}, "know no barrier"),
        ({"option": DOUBLE_BARRIER, "settings": FiniteElements(log_spot=(-0.1, 1))}, "must reach the lower barrier"),
        ({"option": DOUBLE_BARRIER, "settings": FiniteElements(log_spot=(-1, 0.1))}, "must reach the upper barrier"),
        ({"market": replace(MARKET, cash_dividends=[(0.5, 1.0)])}, "cash_dividends"),
        ({"model": replace(MODEL, kappa=np.array([1.0, 2.0]))}, "kappa is an array"),
    ],
)
def test_refuses_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        parametrise(**{"option": CALL, "model": MODEL, "market": MARKET, "box": BOX} | changes)


@pytest.mark.parametrize(
    ("name", "value"),
    [("weight_power", -1), ("weight_decay", -1), ("kink_width", 0), ("variance_width", "a"), ("kink_drift", (1, 0))],
)
def test_settings_refuse_by_name(name, value):
    with pytest.raises(ValueError, match=f"{name} is"):
        FiniteElements(**{name: value})


def test_the_greedy_basis_in_the_traded_product_prices_a_double_barrier():
    option, market = Option(Call(100), 1.0, barrier=Barrier(80, 130)), Market(100, 0.03)
    model, times = Heston(0.04, 2.5, 0.06, 0.4, -0.7), np.arange(1, 11) / 10
    full = parametrise(option, model, market, {"kappa": (1.5, 3.5), "sigma": (0.3, 0.6), "rho": (-0.9, -0.5)})
    basis = rom.fit_greedy(full.system, times, 1e-4, 60, inner_product=full.inner_product, training=16)
    small, probe = rom.project(full.system, basis), full.probe(100, 0.04) @ basis.modes
    for point in full.system.box.draw(6, seed=1):
        exact = price(option, replace(model, **point), market).value
        assert probe @ small.at(**point).solve(times)[:, -1] == pytest.approx(exact, abs=1e-4 * 100)
