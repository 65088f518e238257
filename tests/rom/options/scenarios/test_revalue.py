from dataclasses import replace

import numpy as np
import pytest

from fom import American, Barrier, Bermudan, Call, Curve, DigitalPut, European, Heston, Market, Option, Put, price
from fom.batch import flatten
from fom.curve import shifted
from rom import revalue
from rom.options.scenarios import active_learning
from rom.options.scenarios.family import Family
from rom.options.scenarios.revaluation import revalue_counting
from rom.options.scenarios.training_set import SolveFailed

COUNT = 1000
TOL = 2e-4
DRAWS = np.random.default_rng(0).standard_normal((5, COUNT))
MODEL = Heston(0.04 * np.exp(0.3 * DRAWS[0]), 2.0, 0.05 * np.exp(0.12 * DRAWS[1]), 0.5 * np.exp(0.1 * DRAWS[2]), -0.7)
MARKET = Market(100 * np.exp(0.05 * DRAWS[3]), 0.04 + 0.004 * DRAWS[4])
LISTED = Market(MARKET.spot, shifted(Curve([0.25, 1], [0.05, 0.04]), 0.004 * DRAWS[4]), cash_dividends=[(0.3, 1.0)])
# The 20 most remote scenarios, and 80 others.
CHECKED = np.concatenate([np.argsort(-np.sum(DRAWS**2, axis=0))[:20], np.arange(80)])
PUT = Option(Put(115.0), 0.5, American())
QUARTERS = [0.25, 0.5]


def in_full(option, model, market, rows, **more):
    some = flatten(option, model, market)[0].take(rows)
    return price(some.option, some.model, some.market, **more)


def assert_honest(result, finer, rows, allowed):
    misses = np.abs(result.value[rows] - finer.value)
    over_error = misses / (result.error[rows] + finer.error + 1e-12)
    assert finer.converged.all()
    assert misses.max() <= allowed
    assert np.mean(over_error <= 1) >= 0.98 and over_error.max() <= 3


@pytest.mark.parametrize(
    "option, market",
    [
        (PUT, MARKET),
        (Option(Call(95.0), 0.5, American()), LISTED),
        (Option(Put(110.0), 0.5, Bermudan([0.0, *QUARTERS])), MARKET),
        (Option(Call(100.0), 0.5, barrier=Barrier(lower=92.0, rebate=1.0)), MARKET),
        (Option(Put(100.0), 0.5, barrier=Barrier(lower=92.0, knock="in", times=QUARTERS)), MARKET),
        (Option(DigitalPut(90.0), 0.5, American()), MARKET),
    ],
)
def test_errors_cover_the_distance_to_finer_full_solves(option, market):
    tol = TOL * (5 if option.payoff.pays_cash else 1)
    result, solves = revalue_counting(option, MODEL, market, tol=tol)
    finer = in_full(option, MODEL, market, CHECKED, tol=tol / 10)
    assert result.converged.all()
    assert np.mean(result.method == "reduced") > 0.9
    assert solves < COUNT / 4
    assert_honest(result, finer, CHECKED, tol * option.payoff.scale)


def test_reduced_prices_and_greeks_are_fouriers_where_exercise_gains_next_to_nothing():
    market = replace(MARKET, dividend=1e-9)
    result = revalue(Option(Call(100.0), 0.5, American()), MODEL, market, tol=TOL, greeks=True)
    exact = price(Option(Call(100.0), 0.5), MODEL, market, greeks=True)
    assert np.mean(result.method == "reduced") > 0.9
    assert (result.value >= exact.value - 1e-8).all()
    assert np.abs(result.value - exact.value).max() <= 100 * TOL
    assert np.mean(np.abs(result.value - exact.value) <= result.error) > 0.98
    for name, truth in vars(exact.greeks).items():
        errors = getattr(result.greek_errors, name)
        assert np.mean(np.abs(getattr(result.greeks, name) - truth) <= errors) > 0.98, name
        assert np.median(errors) < 0.05 * np.abs(truth).mean(), name


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize(
    "option, market",
    [
        (Option(Put(130.0), 1.0, American()), Market(100.0, np.linspace(-0.02, 0.03, 600))),
        (Option(Put(130.0), 1.0, Bermudan(QUARTERS)), Market(100.0, np.linspace(-0.02, 0.03, 600))),
        (Option(Call(85.0), 1.0, American()), Market(100.0, 0.04, np.linspace(0, 0.08, 600))),
    ],
)
def test_a_ladder_across_the_onset_of_exercise_is_not_smoothed_over(option, market, seed):
    model = Heston(0.04, 2.0, 0.05, 0.5, -0.7)
    rows = np.arange(201, 330, 8)
    result = revalue(option, model, market, seed=seed)
    european = price(replace(option, exercise=European()), model, market)
    never_pays = np.broadcast_to(market.rate <= 0, 600)
    assert np.mean(result.method[~never_pays] == "reduced") > 0.8
    assert (result.value >= european.value - 1e-8).all()
    assert result.value[never_pays] == pytest.approx(european.value[never_pays], abs=1e-4)
    assert_honest(result, in_full(option, model, market, rows, tol=2e-5), rows, 1e-4 * option.payoff.strike)


def test_the_greeks_of_a_two_day_put_are_honest_in_fat_tails():
    moves = np.random.default_rng(1).standard_t(3, (5, 600)).clip(-8, 8)
    model = Heston(0.04 * np.exp(0.3 * moves[0]), 2, 0.05 * np.exp(0.12 * moves[1]), 0.5 * np.exp(0.1 * moves[2]), -0.7)
    inputs = (
        Option(Put(100.0), 2 / 365, American()),
        model,
        Market(100 * np.exp(0.02 * moves[3]), 0.04 + 0.004 * moves[4]),
    )
    rows = np.argsort(-np.sum(moves**2, axis=0))[:20]
    result = revalue(*inputs, greeks=True)
    finer = in_full(*inputs, rows, tol=2e-5, greeks=True)
    assert np.mean(np.broadcast_to(result.method, 600)[rows] == "reduced") > 0.5
    for name, truth in vars(finer.greeks).items():
        errors = getattr(result.greek_errors, name)[rows] + getattr(finer.greek_errors, name)
        assert (np.abs(getattr(result.greeks, name)[rows] - truth) <= 3 * errors + 1e-12).all(), name


def test_prices_keep_their_bounds():
    put = revalue(PUT, MODEL, MARKET, tol=TOL)
    gains = put.value - PUT.payoff(MARKET.spot)
    assert gains[put.method == "reduced"].min() == 0
    barrier = revalue(Option(Call(100.0), 0.5, barrier=Barrier(lower=95.0, rebate=2.0)), MODEL, MARKET, tol=TOL)
    is_hit = MARKET.spot <= 95
    assert (barrier.value[is_hit] == 2).all()
    assert (barrier.method[is_hit] == "exact").all()


def test_errors_grow_in_the_tails():
    result = revalue(Option(Put(100.0), 0.5, American()), MODEL, MARKET, tol=TOL)
    order = np.argsort(np.sum(DRAWS**2, axis=0))
    assert np.mean(result.method[order[-50:]] == "reduced") > 0.9
    assert result.error[order[-50:]].mean() > 1.3 * result.error[order[:500]].mean()


@pytest.mark.parametrize(
    "option, model, market, method",
    [
        (Option(Call(100.0), 0.5), MODEL, MARKET, "fourier"),
        (PUT, Heston(MODEL.v0, 2.0, 0.05, 0.5, -0.7), Market(MARKET.spot, 0.04), "adi"),
        (PUT, Heston(0.04, np.linspace(1, 3, 5), 0.05, 0.5, -0.7), Market(100.0, 0.04), "adi"),
        (PUT, Heston(0.04, 2.0, 0.05, 0.5, -0.7), Market(100.0, 0.04), "adi"),
        (PUT, Heston(0.04, np.zeros(0), 0.05, 0.5, -0.7), Market(100.0, 0.04), "auto"),
    ],
)
def test_formulas_shared_solves_and_few_rows_get_the_full_models_own_result(option, model, market, method):
    result = revalue(option, model, market, tol=1e-3)
    full = price(option, model, market, tol=1e-3)
    assert result.method == full.method == method
    assert np.array_equal(result.value, full.value)
    assert np.array_equal(result.error, full.error)


def test_a_chain_keeps_its_shape_and_shares_one_model():
    chain = Option(Put(np.array([[95.0], [100.0], [105.0]])), 0.5, American())
    result, solves = revalue_counting(chain, MODEL, LISTED, tol=TOL)
    rows = np.array([0, COUNT + 1, 2 * COUNT + 2])
    finer = in_full(chain, MODEL, LISTED, rows, tol=TOL / 10)
    assert result.value.shape == (3, COUNT)
    assert solves < COUNT / 4
    assert (np.abs(result.value.ravel()[rows] - finer.value) <= result.error.ravel()[rows] + finer.error).all()


def test_two_far_clusters_and_an_outlier_meet_the_tolerance():
    sigma = np.where(DRAWS[2] > 0, 0.2, 0.8) * np.exp(0.05 * DRAWS[2])
    sigma[0] = 2.0
    model = replace(MODEL, sigma=sigma)
    result = revalue(PUT, model, MARKET, tol=TOL)
    assert np.mean(result.method == "reduced") > 0.9
    assert np.abs(result.value[:6] - in_full(PUT, model, MARKET, np.arange(6), tol=TOL / 5).value).max() <= 115 * TOL


def test_rows_whose_grid_fails_go_to_the_full_model(monkeypatch):
    def fail(*arguments):
        raise SolveFailed

    monkeypatch.setattr(active_learning, "prepare", fail)
    option = Option(Call(100.0), 0.1, barrier=Barrier(lower=50.0))
    result = revalue(option, Heston(0.04, np.linspace(1, 3, 200), 0.05, 0.5, -0.7), Market(100.0), tol=1e-2)
    assert result.method == "fem"
    assert result.converged.all()


def test_a_parallel_shift_of_a_curve_is_one_coordinate():
    batch, _ = flatten(PUT, Heston(MODEL.v0, 2.0, 0.05, 0.5, -0.7), LISTED)
    assert Family(batch, np.ones(COUNT)).points.shape == (COUNT, 1)


def test_threads_and_a_cluster_give_the_same_numbers():
    from distributed import LocalCluster

    alone = revalue(PUT, MODEL, MARKET, tol=1e-3, workers=1)
    assert np.mean(alone.method == "reduced") > 0.9
    assert np.array_equal(revalue(PUT, MODEL, MARKET, tol=1e-3, workers=2).value, alone.value)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = revalue(PUT, MODEL, MARKET, tol=1e-3, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert np.array_equal(remote.value, alone.value)


@pytest.mark.parametrize("name, value", [("tol", 0), ("seed", -1), ("workers", 0), ("scheduler", 3), ("method", "x")])
def test_bad_settings_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        revalue(PUT, MODEL, MARKET, **{name: value})
