import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from experiments import calibrate, read_quotes
from experiments.calibration.residuals import model_vols
from fom import American, Call, Heston, Market, Option, Put, implied_vol, price
from rom import Spec, train
from support import ROOT, refusal, run

MARKET_FILES = ROOT.parent / "shared" / "data" / "market"
needs_market = pytest.mark.skipif(not MARKET_FILES.is_dir(), reason="real quotes are not part of the project")
TRUE, MARKET = Heston(0.05, 2.0, 0.07, 0.6, -0.6), Market(100.0, 0.04, 0.01)
FLAGS = {"spot": 100.0, "rate": 0.04, "dividend": 0.01}


def grid(maturities=(0.25, 0.5, 1.0, 2.0), strikes=9):
    strike, maturity = np.meshgrid(np.linspace(80, 120, strikes), maturities)
    return {"strike": strike.ravel(), "maturity": maturity.ravel()}


def vol_quotes(model=TRUE, noise=0.0, **layout):
    points = grid(**layout)
    option = Option(Call(points["strike"]), points["maturity"])
    vols = implied_vol(price(option, model, MARKET, "cos", 1e-13).value, option, MARKET)
    return points | FLAGS | {"implied_vol": vols + noise}


def parameters(model):
    return np.array(list(vars(model).values()))


def test_gradients_match_differences():
    quotes = read_quotes(vol_quotes(maturities=(0.1, 5.0)))
    for point in parameters(TRUE), np.array([0.2, 15, 0.07, 3.3, 0.5]), np.array([0.1, 1e-3, 0.1, 2e-3, -0.5]):
        slopes = [model_vols(quotes, point + h)[0] - model_vols(quotes, point - h)[0] for h in 1e-5 * np.eye(5)]
        assert model_vols(quotes, point)[1] == pytest.approx(np.transpose(slopes) / 2e-5, abs=2e-5)


@pytest.mark.filterwarnings("ignore:The quotes cannot determine")
def test_recovers_random_parameters_from_exact_quotes():
    for row in np.random.default_rng(0).uniform([0.01, 0.5, 0.02, 0.1, -0.9], [0.25, 5, 0.25, 1, 0], (20, 5)):
        fit = calibrate(vol_quotes(Heston(*row), maturities=np.linspace(0.125, 2, 8)))
        assert parameters(fit.model) == pytest.approx(row, rel=1e-4)


def test_standard_errors_match_the_scatter_of_noisy_fits():
    noises = np.random.default_rng(0).normal(0, 1e-3, (60, 36))
    fits = [calibrate(vol_quotes(noise=noise), start=TRUE) for noise in noises]
    stated = np.mean([list(fit.standard_errors.values()) for fit in fits], axis=0)
    assert np.std([parameters(fit.model) for fit in fits], axis=0) == pytest.approx(stated, rel=0.3)


@pytest.mark.parametrize("fixed", [{}, {"sigma": 0.6}, {"sigma": 0.6, "theta": 0.07}])
def test_feller_binds_and_fixed_parameters_stay(fixed):
    model = calibrate(vol_quotes(), fixed=fixed, feller=True).model
    assert 1 <= 2 * model.kappa * model.theta / model.sigma**2 < 1.001 and fixed.items() <= vars(model).items()


def test_a_weight_can_silence_an_outlier():
    outlier = np.arange(36) == 7
    quotes = vol_quotes(noise=0.05 * outlier) | {"weight": np.where(outlier, 1e-9, 1.0)}
    assert parameters(calibrate(quotes).model) == pytest.approx(parameters(TRUE), rel=1e-4)
    assert calibrate(quotes, weights="equal").model.sigma != pytest.approx(TRUE.sigma, rel=1e-2)


def test_a_fit_that_ends_on_a_bound_says_so_with_a_cause():
    points = grid()
    jagged = 0.2 + 2.5 * np.abs(np.log(points["strike"] / 100)) / np.sqrt(points["maturity"])
    with pytest.warns(UserWarning) as caught:
        fit = calibrate(points | FLAGS | {"implied_vol": jagged})
    assert any("ended on the bound of" in text for text in fit.warnings)
    assert [str(each.message) for each in caught] == list(fit.warnings)


def test_many_prices_outside_the_bounds_put_the_rest_in_doubt():
    points = grid()
    calls = price(Option(Call(points["strike"]), points["maturity"]), TRUE, MARKET).value
    with pytest.warns(UserWarning):
        fit = calibrate(read_quotes(points | {"price": calls}, payoff="call", **FLAGS | {"spot": 115.0}))
    assert "outside the no-arbitrage bounds" in fit.warnings[0] and "--spot" in fit.warnings[0]


def test_a_single_expiry_warns():
    with pytest.warns(UserWarning, match="A single expiry cannot determine v0, kappa, theta"):
        assert calibrate(vol_quotes(maturities=(1.0,))).rmse_vol < 1e-4


def test_two_short_expiries_leave_kappa_in_doubt():
    with pytest.warns(UserWarning) as caught:
        calibrate(vol_quotes(noise=np.random.default_rng(0).normal(0, 0.005, 18), maturities=(0.2, 0.25)))
    assert "The quotes cannot determine" in str(caught[0].message) and "kappa" in str(caught[0].message)


@pytest.fixture(scope="module")
def american_model(tmp_path_factory):
    box = {"kappa": (1.5, 3), "theta": (0.05, 0.09), "sigma": (0.4, 0.7), "rho": (-0.7, -0.4), "v0": (0.03, 0.08)}
    box |= {"rate": (0.04, 0.04), "dividend": (0.01, 0.01), "maturity": (0.25, 1.5)}
    spec = Spec(contract="american-put", box=box, samples=32, target=1e-3, validation_draws=4, options={"modes": 20})
    return train(spec, tmp_path_factory.mktemp("model") / "put.npz", workers=1)


@pytest.mark.parametrize(("sigma", "method"), [(0.6, "trained model, checked by adi"), (0.9, "adi")])
def test_american_quotes_fit_on_a_trained_model_and_leave_it_at_its_edge(american_model, sigma, method):
    points = grid((0.25, 0.7, 1.5))
    option = Option(Put(points["strike"]), points["maturity"], American())
    prices = price(option, replace(TRUE, sigma=sigma), MARKET, tol=3e-5).value
    quotes = read_quotes(points | {"price": prices}, payoff="put", exercise="american", **FLAGS)
    fit = calibrate(quotes, surrogates=[american_model])
    assert fit.method == method and fit.model.sigma == pytest.approx(sigma, rel=0.03)
    assert np.sqrt(np.mean((price(option, fit.model, MARKET, tol=3e-5).value - prices) ** 2)) < 1e-2


def test_a_greek_that_the_model_cannot_know_is_nan(american_model):
    greeks = american_model.price(Option(Put(100), 1.0, American()), TRUE, MARKET, greeks=True).greeks
    assert [name for name, value in vars(greeks).items() if np.isnan(value)] == ["rate_rho", "dividend_rho"]


def chain():
    """(date as in a symbol, strike, call, put) for two expiries after 2026-12-21."""
    strikes = np.arange(80.0, 125, 5)
    for expiry, days in (("270618", 179), ("271217", 361)):
        calls, puts = (price(Option(kind(strikes), days / 365), TRUE, MARKET).value for kind in (Call, Put))
        yield from ((expiry, *row) for row in zip(strikes, calls, puts))


def fitted(tmp_path, text, *flags):
    (tmp_path / "quotes.csv").write_text(text)
    result = run("calibrate", tmp_path / "quotes.csv", "--format=json", "--out", tmp_path, *flags)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout), result.stderr


def test_a_cboe_table_needs_no_flag(tmp_path):
    text = '\nMADE UP,Last: 100.0,Change: 1\n"Date: December 21, 2026 at 4:00 PM EST",Bid: 99,Ask: 101\n'
    text += "Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV\n"
    names = {"270618": "Fri Jun 18 2027", "271217": "Fri Dec 17 2027"}
    for expiry, strike, call, put in chain():
        text += f"{names[expiry]},x,0,{call - 0.01},{call + 0.01},0,{strike},y,0,{put - 0.01},{put + 0.01},0\n"
    found, _ = fitted(tmp_path, text)
    assert {name: found[name] for name in vars(TRUE)} == pytest.approx(vars(TRUE), rel=1e-4)
    row = next(csv.DictReader((tmp_path / "residuals.csv").read_text().splitlines()))
    assert float(row["discount"]) == pytest.approx(np.exp(-0.04 * 179 / 365))


def test_a_yahoo_chain_lists_what_it_leaves_out(tmp_path):
    text = "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility\n"
    for expiry, strike, call, _ in chain():
        text += f"ABC{expiry}C{1000 * strike:08.0f},2026-12-18,{strike},1,{call - 0.01},{call + 0.01},0.5\n"
    for strike, bid, ask in ((200, 0, 0.05), (130, 2, 1), (50, 45, 46)):
        text += f"ABC270618C{1000 * strike:08},2026-12-18,{strike},1,{bid},{ask},0.5\n"
    found, notes = fitted(tmp_path, text, "--date=2026-12-21", *(f"--{name}={x}" for name, x in FLAGS.items()))
    assert (found["quotes_used"], found["quotes_dropped"]) == (18, 3) and "--exercise" in notes
    assert found["sigma"] == pytest.approx(TRUE.sigma, rel=1e-4)
    reasons = [row["reason"] for row in csv.DictReader((tmp_path / "dropped.csv").read_text().splitlines())]
    assert all(word in reason for word, reason in zip(("zero", "crossed", "no-arbitrage"), reasons, strict=True))


def test_the_fit_feeds_price(tmp_path):
    assert run("calibrate", ROOT / "examples" / "made_up_quotes.csv", "--out", tmp_path).exit_code == 0
    flags = ["--payoff=call", "--spot=100", "--strike=100", "--maturity=1", "--rate=0", "--format=json"]
    (row,) = json.loads(run("price", "--params", tmp_path / "params.toml", *flags).stdout)["rows"]
    assert row["kappa"] == json.loads((tmp_path / "fit.json").read_text())["kappa"]
    assert (tmp_path / "smiles.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("header", "row", "flag", "settled"),
    [
        ("maturity,iv,rate", "1,25,0.03", "--unit", {"units": {"implied_vol": "percent"}}),
        ("maturity,iv,rate", "1,0.25,3", "--unit rate", {"units": {"rate": "percent"}}),
        ("maturity,bid,ask,rate", "1,0.24,0.26,0.03", "--use", {"use": "bid-ask-vols"}),
        ("maturity,bid,ask,rate,type", "1,0.24,0.26,0.03,C", "--use", {"use": "bid-ask-vols"}),
        ("expiry,iv,rate,date", "02/01/2028,0.25,0.03,2027-01-02", "--day-first", {"day_first": True}),
        ("maturity,smile,rate", "1,0.25,0.03", "--column", {"columns": {"implied_vol": "smile"}}),
        ("maturity,iv", "1,0.25", "--rate", {"rate": 0.03}),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(tmp_path, header, row, flag, settled):
    path = tmp_path / "quotes.csv"
    path.write_text(f"spot,strike,{header}\n" + "".join(f"100,{strike},{row}\n" for strike in range(60, 130, 5)))
    assert flag in refusal("calibrate", path, "--out", tmp_path)
    quotes = read_quotes(path, **settled)
    assert (quotes.vol[0], quotes.rate[0], quotes.maturity[0]) == pytest.approx((0.25, 0.03, 1.0))


@needs_market
def test_the_dax_surface_reaches_quantlibs_minimum():
    assert 1e4 * np.sum(calibrate(MARKET_FILES / "dax-2002-07-05.csv").residuals ** 2) <= 181.52


@needs_market
@pytest.mark.parametrize(
    ("names", "use", "weights", "least", "rmse"),
    [("cboe*", None, "auto", 300, 0.01), ("spx*", "bid-ask-vols", "equal", 6000, 0.06)],
)
@pytest.mark.filterwarnings("ignore:The fit misses the vol at the money")
def test_real_index_files_fit_as_they_are(names, use, weights, least, rmse):
    fit = calibrate(read_quotes(sorted(MARKET_FILES.glob(names)), use=use), weights=weights)
    assert len(fit.quotes) >= least and fit.rmse_vol <= rmse


@needs_market
def test_real_vols_with_far_wings_are_fitted_at_the_money():
    with pytest.warns(UserWarning):
        fit = calibrate(read_quotes(MARKET_FILES / "spx-vols-2023-02-15.csv", use="bid-ask-vols"))
    assert max(abs(expiry.atm_residual) for expiry in fit.by_expiry if expiry.days > 14) < 0.025
