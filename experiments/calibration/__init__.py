"""Fitting the model's parameters to quotes, by weighted least squares in implied vol.

`fit.py` drives the rest, in this order:

1. `filters.py` leaves out what the user asks. `selection.py` does so for grid quotes whose vol, from `vols.py`, says
   little. A grid quote is one with early exercise or cash dividends.
2. `weights.py` chooses the weights, by the `misfit.py` of a first fit at the money.
3. `search.py` minimises from the guess of `start.py`, on the vols and Jacobian of `residuals.py`.
4. For grid quotes, `american.py` repeats that search with a de-Americanisation correction.
5. `diagnostics.py` gives the standard errors and warnings.

`output.py` writes the fit's files.
"""
