"""Surrogate models, which are trained once over a box of parameters, saved, and then price any point in it.

What to train: `spec.py` joins a contract of `families.py`, a box of `box.py`, and a row of `reducers.py` with its
`settings.py`.

Offline: `offline/` lets that reducer fit its arrays, in `galerkin/`, `kernel/` or `neural/`, and validates them.
`storage/` writes and reads the file.

Online: `surrogate.py` has `scope.py` turn options into points of the box, and `evaluation.py` price them by the
reducer's `online.py`. All but the network give fields on the nodes of `field_grid.py`, which `readout.py` interpolates.
`error_scale.py` and `greek_errors.py` turn the reducer's error indicator into errors.
"""
