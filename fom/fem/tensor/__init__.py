"""Continuous hp elements on a tensor-product mesh: the method "fem". From `price` down to a kernel:

1. `refinement` raises the degree until the price meets the tolerance.
2. `mesh` grades a mesh for each degree. Its `space` holds the operator as Kronecker products of two of `line`, whose
   loops are in `line_kernels`.
3. `solution` solves once on that space, with the exponential integrator of `fom/systems`, and reads the points.
4. `contract` gives it the system, with the payoff and the boundary data. `tangents` adds the equations of the rhos.
5. `dissection` factorises that system's matrix.

`fidelities` offers `revalue` its coarse and fine solvers, from the same parts.
"""
