"""Galerkin projection."""

import numpy as np

from fom.support.arrays import Matrix
from fom.systems.linear import LinearSystem, project_load
from rom.pod import Basis
from rom.snapshots import checked


def project(system: LinearSystem, basis: Basis | Matrix) -> LinearSystem:
    """The system for the coefficients a of u = modes @ a.

    `system` is the full one. `basis` is what `fit_pod` returns, or any real matrix of independent columns.
    """
    modes = checked(basis.modes if isinstance(basis, Basis) else basis, name="basis").values
    if np.iscomplexobj(modes):
        raise ValueError(
            "basis is complex, but a LinearSystem is real, and so must its modes be. Use a DMD fit's real_form(), "
            "or fit_pod of the real and imaginary parts side by side."
        )
    if len(modes) != system.dofs:
        raise ValueError(f"basis has {len(modes)} rows, but the system has {system.dofs} unknowns.")
    modes = np.ascontiguousarray(modes)
    mass = modes.T @ (system.mass @ modes)
    norms = np.sqrt(np.abs(mass.diagonal()))
    if not norms.all() or np.linalg.cond(mass / np.outer(norms, norms)) > 1e12:
        raise ValueError("basis has modes that depend on each other, but they must be independent: pass it to fit_pod.")
    initial = np.linalg.solve(mass, modes.T @ (system.mass @ system.initial))
    load = None if system.load is None else project_load(system.load, modes)
    return LinearSystem(mass, modes.T @ (system.stiffness @ modes), initial, load, system.integrator)
