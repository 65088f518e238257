"""The default fit is right at the money, whatever the wings and the last days hold."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from experiments import calibrate, read_quotes
from experiments.calibration import output
from fom import American, Call, European, Heston, Market, Option, Put, implied_vol, price
from support import refusal, run

PENNIES = Path(__file__).parents[1] / "quotes" / "layouts" / "penny-wings.csv"
TRUE = Heston(0.08, 2.0, 0.08, 0.6, -0.6)
MARKET = Market(180.0, 0.04)
pytestmark = pytest.mark.filterwarnings("ignore:The model's time value is below")


def vols_at_the_money(model, days):
    maturity = np.array(days) / 365
    option = Option(Call(180 * np.exp(0.04 * maturity)), maturity)
    return implied_vol(price(option, model, MARKET).value, option, MARKET)


def misses(model, days=(21, 49, 189)):
    return vols_at_the_money(model, days) - vols_at_the_money(TRUE, days)


def chain(days, exercise, reach=90):
    """The terms and the prices of options out of the money."""
    strike, days = (each.ravel() for each in np.meshgrid(np.linspace(180 - reach, 180 + reach, 19), days))
    calls, puts = (price(Option(kind(strike), days / 365, exercise), TRUE, MARKET).value for kind in (Call, Put))
    terms = {"spot": 180, "rate": 0.04, "days": days, "strike": strike, "payoff": np.where(strike > 180, "C", "P")}
    return terms, np.where(strike > 180, calls, puts)


def test_pennies_in_the_wings_are_weighed_down():
    with pytest.warns(UserWarning, match="at 21 days, 19.6% for the market's 27.9%.*weighed down"):
        fit = calibrate(PENNIES)
    assert vars(fit.model) == pytest.approx(vars(TRUE), rel=0.02)
    assert fit.weights == "near the money"


@pytest.mark.parametrize("exercise", [European(), American()], ids=["european", "american"])
def test_last_prices_of_a_tick_and_an_event_in_the_last_days_do_not_pull_the_fit(exercise):
    terms, prices = chain([1, 3, 21, 49, 189], exercise)
    last = np.maximum(np.round(prices * np.where(terms["days"] < 7, 1.4, 1.0), 2), 0.05)
    with pytest.warns(UserWarning, match="weighed down"):
        fit = calibrate(read_quotes(terms | {"price": last}, exercise=type(exercise).__name__.lower()))
    assert np.abs(misses(fit.model)).max() < 0.003


def test_a_fit_that_is_sound_at_the_money_is_the_plain_one():
    terms, prices = chain([21, 49, 189], European())
    quotes = terms | {"bid": np.maximum(np.round(prices - 0.02, 2), 0), "ask": np.round(prices + 0.02, 2)}
    assert calibrate(quotes).model == calibrate(quotes, weights="equal").model


def test_a_miss_that_no_weights_mend_gets_a_warning():
    strike, days = (each.ravel() for each in np.meshgrid(np.linspace(90, 110, 5), [30, 60, 90, 120]))
    zigzag = {"strike": strike, "days": days, "iv": np.where(days % 60, 0.2, 0.28), "spot": 100, "rate": 0}
    with pytest.warns(UserWarning) as caught:
        assert calibrate(zigzag).weights == "column"
    assert any("misses the vol at the money" in str(each.message) for each in caught)


@pytest.fixture(scope="module")
def pulled_away():
    with pytest.warns(UserWarning):
        return calibrate(PENNIES, weights="equal")


def test_the_misfit_at_the_money_is_that_of_an_option_struck_at_the_forward(pulled_away):
    summary = pulled_away.summary()
    rows = summary["by_expiry"]
    expected = misses(pulled_away.model, [row["days"] for row in rows])
    assert [row["atm_residual"] for row in rows] == pytest.approx(expected, abs=0.005)
    assert summary["rmse_atm"] == pytest.approx(np.sqrt(np.mean(expected**2)), abs=0.003)
    assert np.mean([row["rmse_vol"] ** 2 for row in rows]) == pytest.approx(summary["rmse_vol"] ** 2)


def test_the_warnings_of_a_fit_that_the_wings_pull_away_do_not_blame_the_forward(pulled_away):
    said = " ".join(pulled_away.warnings)
    assert "misses the vol at the money" in said and "--min-delta" in said
    assert "forward" not in said and "dividends" not in said


def test_a_miss_of_five_points_fills_its_half_of_the_picture(pulled_away):
    axes = Figure().subplots()
    expiry = pulled_away.by_expiry[3]
    output._draw_residuals(axes, pulled_away, np.arange(len(pulled_away.quotes)), expiry)
    (bar,) = (line for line in axes.lines if line.get_label() == "at the money")
    assert expiry.atm_residual == pytest.approx(-0.05, abs=0.002)
    assert min(bar.get_ydata()) < 0.8 * axes.get_ylim()[0]


def test_quotes_far_from_the_money_have_no_misfit_there():
    strike, days = (each.ravel() for each in np.meshgrid([100.0, 110, 120], [60, 120, 240]))
    prices = price(Option(Put(strike), days / 365), TRUE, MARKET).value
    quotes = {"spot": 180, "rate": 0.04, "days": days, "strike": strike, "payoff": "P", "price": prices}
    fit = calibrate(quotes, fixed={"rho": TRUE.rho})
    assert np.isnan(fit.rmse_atm) and fit.rmse_vol < 1e-5


def test_the_filters_leave_quotes_out_with_their_reason(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_draw_smiles", lambda *_: None)
    result = run("calibrate", PENNIES, "--min-days=21", "--max-days=189", "--min-delta=0.05", "--out", tmp_path)
    found = json.loads((tmp_path / "fit.json").read_text())
    reasons = [row["reason"] for row in csv.DictReader((tmp_path / "dropped.csv").read_text().splitlines())]
    assert [row["days"] for row in found["by_expiry"]] == [21, 49, 98, 189]
    assert [sum(flag in reason for reason in reasons) for flag in ("--min-days 21", "--max-days 189")] == [19, 19]
    assert found["warnings"] == [] and found["sigma"] == pytest.approx(TRUE.sigma, rel=0.02)
    assert "rmse_atm" in result.stdout and "atm_residual" in result.stdout


@pytest.mark.parametrize("exercise", [European(), American()], ids=["european", "american"])
def test_the_least_delta_cuts_both_wings_where_blacks_delta_passes_it(exercise):
    terms, prices = chain([60, 189], exercise, reach=54)
    fit = calibrate(read_quotes(terms | {"price": prices}, exercise=type(exercise).__name__.lower()), min_delta=0.1)
    option = Option(Call(terms["strike"]), terms["days"] / 365)
    variance = implied_vol(price(option, TRUE, MARKET).value, option, MARKET) ** 2
    delta = price(option, Heston(variance, 1.0, variance, 0.0, 0.0), MARKET, greeks=True).greeks.delta
    assert fit.quotes.strike.tolist() == terms["strike"][(delta > 0.1) & (delta < 0.9)].tolist()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--min-delta=10", "give 0.1"),
        ("--min-days=-1", "0 or more"),
        ("--max-days=nan", "--max-days"),
        ("--min-days=30 --max-days=7", "cannot exceed"),
        ("--min-days=900 --min-delta=0.1", "Loosen --min-days or --min-delta"),
    ],
)
def test_a_filter_that_cannot_be_met_is_named(tmp_path, flags, words):
    assert words in refusal("calibrate", PENNIES, *flags.split(), "--out", tmp_path)
