"""Hand the Heston model to pyMOR, reduce it there, and price with parameters that it has not seen."""

from dataclasses import replace

import numpy as np
from pymor.algorithms.pod import pod
from pymor.core.logger import set_log_levels
from pymor.reductors.basic import InstationaryRBReductor

import fom
import rom

set_log_levels({"pymor": "ERROR"})

option = fom.Option(fom.Put(strike=100), maturity=1.0)
model = fom.Heston(v0=0.04, kappa=2.5, theta=0.06, sigma=0.45, rho=-0.7)
market = fom.Market(spot=100, rate=0.03)
box = {"kappa": (1.5, 3.5), "sigma": (0.3, 0.6)}
full = fom.parametrise(option, model, market, box, fom.FiniteElements(elements="tensor", degree=4))
# The solution changes fastest at the start, and the exponential integrator of tensor elements takes any times.
theirs = rom.to_pymor(full.system, times=np.geomspace(0.001, option.maturity, 12))

# From here to the reduced solve, all is pyMOR's own.
snapshots = theirs.solution_space.empty()
for parameters in theirs.parameters.space(box).sample_uniformly(3):
    snapshots.append(theirs.solve(parameters))
modes, _ = pod(snapshots, product=theirs.l2_product, modes=40, method="qr_svd")
reductor = InstationaryRBReductor(theirs, modes, product=theirs.l2_product)
small = reductor.reduce()

fresh = {"kappa": 2.1, "sigma": 0.52}
at_maturity = reductor.reconstruct(small.solve(fresh)[-1])
price = (full.probe(market.spot, model.v0) @ at_maturity.to_numpy()).item()
exact = fom.price(option, replace(model, **fresh), market, method="fourier").value
print(f"{len(modes)} modes for {full.system.dofs} unknowns: {price:.4f} by pyMOR, {exact:.4f} by Fourier")
