"""Judge a reducer of your own on parameters that it has not seen, for a plume in a river: no finance at all."""

import numpy as np
from scipy import sparse

import rom
from experiments import predict
from fom import ParametricSystem

# Linear finite elements for u_t + speed u_x = diffusion u_xx + source on (0, 1), with both ends held at 0.
n = 400
h = 1 / (n + 1)
x = h * np.arange(1, n + 1)


def banded(*stencil):
    return sparse.diags_array(stencil, offsets=[-1, 0, 1], shape=(n, n))


mass = banded(h / 6, 4 * h / 6, h / 6)
river = ParametricSystem(
    box={"diffusion": (0.02, 0.2), "speed": (0.5, 2.0), "leak": (0.0, 5.0)},
    mass=mass,
    stiffness=[
        (lambda p: p["diffusion"], banded(-1 / h, 2 / h, -1 / h)),
        (lambda p: p["speed"], banded(-0.5, 0.0, 0.5)),
    ],
    initial=np.exp(-300 * (x - 0.25) ** 2),
    load=[(lambda p, times: p["leak"] * np.exp(-3 * times), mass @ np.exp(-200 * (x - 0.5) ** 2))],
)


def slopes(training):
    """POD of the changes from step to step, which weighs the quick start more than the snapshots themselves do."""
    changes = np.hstack([np.diff(snapshots, prepend=0.0) for snapshots in training.snapshots])
    basis = rom.fit_pod(changes, inner_product=training.system.mass)

    def build(rank):
        if rank > basis.rank:
            return None
        modes = basis.modes[:, :rank]
        small = rom.project(training.system, modes)
        return lambda **parameters: rom.ReducedModel(modes, small.at(**parameters).solve)

    return build


times = 0.005 * np.arange(1, 61)
reducers = {"slopes": slopes, "pod": "pod", "greedy": "pod-greedy", "regression": "pod-regression"}
for row in predict(river, times, reducers=reducers, training=16, testing=4, max_modes=20).rows:
    if row["modes"] == 20:
        print(f"{row['method']:10} error {row['l2_error']:.1e}, {row['speedup']:.0f} times faster")
