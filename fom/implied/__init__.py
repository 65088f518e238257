"""Black-Scholes prices at a constant vol, and the vol that a price implies.

1. `vol` takes the arrays, and uses Black's formula, in `fom/black.py`, wherever it holds.
2. A row with early exercise or a cash dividend becomes a `contract`, which knows the bounds of its price.
3. `refinement` finds its price or its vol on finer and finer grids, and `grid` solves on each.
"""
