"""Intrusive reduction: find a basis, and project the equation on it.

1. `pod.py`, `greedy.py` or `krylov.py` makes the `Basis` of `basis.py`. `early_states.py` adds to their snapshots.
2. `galerkin.py` projects a system on it.
3. `bounds.py` bounds the error of that, with a stability constant from `stability.py`.

With an obstacle, `complementarity.py` does the first two, and `block_pivoting.py` solves each of its steps.
`pymor_export.py` hands a system to pyMOR instead, as the model that `pymor_model.py` builds.
"""
