import numpy as np
import pytest

from fom import Call, FiniteElements, Heston, Market, Option, discretise
from rom.reducers import Run


@pytest.fixture(scope="session")
def heston_run():
    """Smooth snapshots of a small full model."""
    problem = Option(Call(1), 1.0), Heston(0.1, 2.5, 0.06, 0.4, -0.9), Market(1, 0.02)
    system = discretise(*problem, FiniteElements(degree=1, cells=(8, 24))).system
    times = 0.02 * np.arange(1, 51)
    return Run(system, times, system.solve(times))
