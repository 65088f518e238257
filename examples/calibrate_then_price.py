"""Fit the model to vanilla quotes, then price a knock-out that has no formula."""

from pathlib import Path

from experiments import calibrate
from fom import Barrier, Call, Market, Option, price

fit = calibrate(Path(__file__).with_name("made_up_quotes.csv"))
print(f"{fit.model}\nfits to {100 * fit.rmse_vol:.2f} vol points")

knock_out = Option(Call(strike=100), maturity=1.0, barrier=Barrier(lower=85))
result = price(knock_out, fit.model, Market(spot=100, rate=0.035, dividend=0.01), greeks=True)
print(f"{result.value:.4f} +- {result.error:.0e} by {result.method}, delta {result.greeks.delta:.4f}")
