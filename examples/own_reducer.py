"""Compare a reducer of your own with POD and DMD, on a heated rod that has nothing to do with finance."""

import numpy as np
from scipy import sparse

import rom
from experiments import compare
from fom import LinearSystem

# Linear finite elements for u_t = u_xx + source on (0, 1), with both ends held at 0.
n = 400
h = 1 / (n + 1)
x = h * np.arange(1, n + 1)
mass = sparse.diags_array([h / 6, 4 * h / 6, h / 6], offsets=[-1, 0, 1], shape=(n, n))
stiffness = sparse.diags_array([-1 / h, 2 / h, -1 / h], offsets=[-1, 0, 1], shape=(n, n))
burner = mass @ np.exp(-200 * (x - 0.7) ** 2)
rod = LinearSystem(mass, stiffness, initial=1.0 * (x < 0.3), load=lambda t: np.sin(20 * t) * burner)


def sines(run):
    """Galerkin projection on the first sine waves. It ignores run.snapshots."""

    def build(rank):
        modes = np.sin(np.pi * np.outer(x, np.arange(1, rank + 1)))
        return rom.ReducedModel(modes, rom.project(run.system, modes).solve)

    return build


times = 0.002 * np.arange(1, 101)
result = compare(rod, times, reducers={"pod": "pod", "dmd": "dmd-exact", "sines": sines}, max_modes=10)
for row in result.rows:
    if row["modes"] == 10:
        print(f"{row['method']:6} error {row['l2_error']:.1e}, {row['speedup']:.0f} times faster")
