"""European prices from the characteristic function.

1. `lewis` splits a payoff into cash, stock and puts, and groups the rows that have one model and maturity.
2. `quadrature` takes Lewis's integral for each group. In its place, `formulas` has three other inversions.
3. Both sample the `characteristic` function.
"""
