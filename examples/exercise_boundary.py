"""Take a finite-difference solve into your own hands: the scheme, the grid, and the whole surface back."""

import numpy as np

from fom import American, FiniteDifferences, Heston, Market, Option, Put, price, solve_fd

model = Heston(v0=0.04, kappa=2.5, theta=0.04, sigma=0.66, rho=-0.8)
market = Market(spot=100, rate=0.05)
put = Option(Put(strike=100), maturity=1.0, exercise=American())

surface = solve_fd(put, model, market, FiniteDifferences(scheme="hundsdorfer-verwer", spot_cells=256, steps=100))
print(f"on this grid {surface.at(market.spot, model.v0):.5f}, to a tolerance {price(put, model, market).value:.5f}")

times, spots = surface.exercise_boundary
for step in (9, 49, 99):
    edge = np.interp(model.v0, surface.variances, spots[step])
    print(f"{times[step]:.2f} years from maturity, exercise below {edge:.1f}")
