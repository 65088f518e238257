"""From the prices on the nodes to the prices and Greeks at a problem's points.

`sampling` runs one march and reads the steps that the maturities need, for each of the `dividend_sizes` that a chain
shares. `interpolation` reads one field. `free_boundary` tells it which points lie beside the exercise boundary, and
there it takes the derivatives from the `continuation_region` alone.
"""
