"""A system with parameters that is not Heston's: heat that diffuses and drifts along a rod with cold ends."""

import numpy as np
from scipy import sparse

from fom import ParametricSystem

BOX = {"diffusion": (0.05, 0.5), "speed": (0.0, 3.0)}
TIMES = np.arange(1, 41) / 100


def matrices(nodes):
    """Linear elements: the inner nodes, and the matrices of mass, diffusion and convection."""
    width = 1 / (nodes + 1)

    def banded(*stencil):
        return sparse.diags_array(stencil, offsets=[-1, 0, 1], shape=(nodes, nodes), format="csr")

    x = width * np.arange(1, nodes + 1)
    return x, banded(1.0, 4.0, 1.0) * width / 6, banded(-1.0, 2.0, -1.0) / width, banded(-0.5, 0.0, 0.5)


def rod(nodes=120, heated=False, **changes):
    x, mass, diffusion, convection = matrices(nodes)
    parts = {
        "box": BOX,
        "mass": mass,
        "stiffness": [(lambda p: p["diffusion"], diffusion), (lambda p: p["speed"], convection)],
        "initial": np.exp(-60 * (x - 0.3) ** 2) * np.sin(np.pi * x),
        "load": [(lambda p, times: p["speed"] * np.cos(4 * times), mass @ (x * (1 - x)))] if heated else None,
    }
    return ParametricSystem(**parts | changes)


def norms(states, mass):
    return np.sqrt(np.sum(states * (mass @ states), axis=0))
