"""Every speed figure of the project, each measured beside a peer in one run, and how often its errors hold.

Each entry of `BENCHMARKS` sets a task, its accuracy and its contenders. `race.py` has `search.py` find each one's
cheapest setting that is accurate enough, times them in turn and makes the tables. `quantlib/` sets the tasks for
QuantLib. `coverage/` times nothing: it counts how often the stated errors cover the true ones.
"""

from collections.abc import Callable

from experiments.benchmarks import american_fits, calibration, chain, greedy, pricing, reduction, scenarios, surrogates
from experiments.benchmarks.coverage import coverage
from experiments.benchmarks.race import Report, Setup

BENCHMARKS: dict[str, Callable[[Setup], Report]] = {
    "coverage": coverage,
    "full-model": reduction.full_model,
    "online": reduction.online,
    "dmd": reduction.dmd,
    "pod": reduction.pod,
    "greedy": greedy.greedy,
    "fourier": pricing.fourier,
    "adi": pricing.adi,
    "american": pricing.american,
    "chain": chain.chain,
    "fem": pricing.fem,
    "no-touch": pricing.no_touch,
    "barrier": pricing.barrier,
    "elements": pricing.elements,
    "book": pricing.book,
    "scenarios": scenarios.usual,
    "scenarios-wide": scenarios.wide,
    "scenarios-few": scenarios.few,
    "risk": scenarios.risk,
    "surrogate-european": surrogates.european,
    "surrogate-barrier": surrogates.barrier,
    "surrogate-american": surrogates.american,
    "calibrate": calibration.european,
    "calibrate-american": american_fits.speed,
    "calibrate-recovery": american_fits.recovery,
}
