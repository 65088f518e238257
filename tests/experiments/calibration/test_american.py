import csv
from dataclasses import replace

import numpy as np
import pytest

from experiments import calibrate, read_quotes
from experiments.calibration.output import write_fit
from fom import American, Call, Curve, Heston, Market, Option, Put, implied_vol, price

TRUE = Heston(0.05, 2.0, 0.07, 0.8, -0.6)
LISTED = Market(100.0, Curve((0.5, 2.0), (0.05, 0.035)), cash_dividends=[(0.1 + 0.25 * i, 0.6) for i in range(5)])
STRIKES, MATURITIES = (each.ravel() for each in np.meshgrid(np.linspace(70, 130, 9), [0.2, 0.5, 1.2]))


def quotes_of(payoff, market, **columns):
    terms = {"strike": STRIKES, "maturity": MATURITIES}
    listed = {"spot": market.spot, "rates": market.rate, "dividends": market.cash_dividends}
    return read_quotes(terms | columns, payoff=payoff, exercise="american", **listed)


@pytest.fixture(scope="module")
def puts():
    return price(Option(Put(STRIKES), MATURITIES, American()), TRUE, LISTED, tol=2e-5).value


def test_exact_puts_with_a_curve_and_dividends_give_their_model_back(puts):
    fit = calibrate(quotes_of("put", LISTED, price=puts))
    assert vars(fit.model) == pytest.approx(vars(TRUE), rel=0.01) and fit.converged and not fit.warnings


def test_stale_quotes_far_in_the_money_do_not_swamp_the_rest(puts):
    stale = puts + np.where(STRIKES > 120, 0.9, 0.0)
    fit = calibrate(quotes_of("put", LISTED, bid=stale - 0.02, ask=stale + 0.02))
    assert vars(fit.model) == pytest.approx(vars(TRUE), rel=0.05)
    assert any("stale" in item.reason and item.strike > 120 for item in fit.quotes.dropped)


def test_residuals_are_in_american_vols_and_the_band_is_reported(puts, tmp_path):
    off = np.where(np.arange(len(puts)) == 12, 0.15, 0.0)
    fit = calibrate(quotes_of("put", LISTED, bid=puts + off - 0.05, ask=puts + off + 0.05))
    quotes = fit.quotes
    option = Option(Put(quotes.strike), quotes.maturity, American())
    fitted = price(option, fit.model, LISTED, tol=2e-5).value
    market_vols, model_vols = (implied_vol(prices, option, LISTED) for prices in (quotes.price, fitted))
    assert quotes.vol == pytest.approx(market_vols, abs=1e-3)
    assert fit.residuals == pytest.approx(model_vols - market_vols, abs=3e-4)
    assert fit.inside_bid_ask == np.mean(np.abs(fitted - quotes.price) <= 0.05) < 1

    write_fit(fit, tmp_path)
    rows = list(csv.DictReader((tmp_path / "residuals.csv").read_text().splitlines()))
    assert all(float(row["bid_vol"]) < float(row["market_vol"]) < float(row["ask_vol"]) for row in rows)


def test_calls_whose_dividends_dwarf_their_vol_are_still_repriced():
    """Here the de-Americanisation correction moves with the parameters, and renewing it alone would stall."""
    model = Heston(0.01, 1.0, 0.02, 1.2, -0.8)
    market = replace(LISTED, cash_dividends=[(0.1 + 0.25 * i, 1.8) for i in range(5)])
    option = Option(Call(0.5 * (STRIKES + 100)), MATURITIES, American())
    calls = price(option, model, market, tol=2e-5).value
    fit = calibrate(quotes_of("call", market, strike=option.payoff.strike, price=calls))
    assert np.sqrt(np.mean((price(option, fit.model, market, tol=2e-5).value - calls) ** 2)) < 5e-3
