import numpy as np
import pytest

from fom import (
    American,
    Barrier,
    FiniteDifferences,
    Heston,
    Market,
    Option,
    Put,
    parametrise_american,
    price,
    solve_fd,
)

MODEL, MARKET = Heston(v0=0.06, kappa=2.5, theta=0.06, sigma=0.4, rho=-0.7), Market(spot=100, rate=0.05)
PUT = Option(Put(100), 1.0, American())
BOX = {"kappa": (1.5, 3.5), "sigma": (0.3, 0.6), "rate": (0.02, 0.06)}
POINT = {"kappa": 3.2, "sigma": 0.55, "rate": 0.03}
GRID = FiniteDifferences(spot_cells=96, variance_cells=32, steps=40, graded_steps=False)


@pytest.fixture(scope="module")
def full():
    return parametrise_american(PUT, MODEL, MARKET, BOX, GRID)


def test_each_snapshot_is_the_price_of_that_maturity(full):
    states = full.system.solve(**POINT)
    model, market = Heston(0.06, 3.2, 0.06, 0.55, -0.7), Market(100, 0.03)
    for step in (19, 39):
        exact = price(Option(Put(100), full.system.times[step], American()), model, market, tol=1e-4).value
        assert full.probe(100, 0.06) @ states[:, step] == pytest.approx(exact, abs=0.03)
    assert (states >= full.system.floor[:, None] - 1e-12).all()


def test_the_fixed_terms_are_the_equation_wherever_nobody_exercises(full):
    states, linear = full.system.solve(**POINT), full.system.linear.at(**POINT)
    before, now, after = states[:, -3:].T
    slope = (after - before) / (2 * np.diff(full.system.times)[-1])
    residual = slope + linear.stiffness @ now / linear.mass.diagonal()
    spots = np.linspace(100, 130, 7)
    assert np.abs(full.probe(spots, 0.06) @ residual).max() < 0.01 * np.abs(full.probe(spots, 0.06) @ slope).max()
    assert full.probe(50, 0.06) @ residual == pytest.approx(0.03 * 100, rel=0.01)  # the interest on the strike


def test_a_single_solve_gives_its_snapshots():
    surface = solve_fd(PUT, MODEL, MARKET, GRID, snapshots=True)
    assert surface.times == pytest.approx(np.arange(1, 41) / 40)
    assert surface.snapshots.shape == (surface.values.size, 40)
    assert surface.snapshots[:, -1] == pytest.approx(solve_fd(PUT, MODEL, MARKET, GRID).values.ravel())


@pytest.mark.parametrize(
    ("option", "market", "message"),
    [
        (Option(Put(100), 1.0), MARKET, "must be American"),
        (PUT, Market(100, cash_dividends=((0.5, 1.0),)), "cash_dividends"),
        (Option(Put(100), 1.0, American(), Barrier(lower=80, knock="in")), MARKET, "knocks in"),
    ],
)
def test_what_one_system_cannot_hold_is_refused(option, market, message):
    with pytest.raises(ValueError, match=message):
        parametrise_american(option, MODEL, market, BOX)
