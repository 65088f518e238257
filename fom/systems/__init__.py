"""Linear systems in time, with and without parameters, and their integrators. They know no finance.

A `parametric` system is a sum of fixed `terms` over a `box`. At one point of the box it is a `linear` system, and with
a floor on its state it is an `obstacle` problem. `linear` solves by one of two integrators:

- Backward Euler factorises by `matrices`. A small dense system takes all its steps at once, by `doubling`.
- `exponential` is a Krylov method, whose loops are in `krylov_kernels`. `load_series` first turns a load into unknowns.
"""
