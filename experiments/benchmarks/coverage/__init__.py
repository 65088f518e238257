"""Whether the stated errors are honest.

`draws` makes random cases from a seed, each method prices its own kinds, and `judging` holds every row against a finer
solve.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from experiments.benchmarks.coverage import draws
from experiments.benchmarks.coverage.judging import (
    Misses,
    as_estimate,
    finer_solves,
    greek_figures,
    misses_of,
    price_figures,
)
from experiments.benchmarks.race import Report, Setup
from fom import Result, price
from fom.batch import Batch
from fom.support.threads import cores, on_threads
from rom import revalue

REVALUE = "revalue"
_SCENARIOS = 600  # in a set: about the fewest that `revalue` reduces
_QUICK_SCENARIOS = 3


class _Trial(NamedTuple):
    """So many cases of one kind for one method. They take the tolerances in turn."""

    method: str
    draw: Callable[[Generator], Batch]
    cases: int
    tolerances: tuple[float, ...]
    with_greeks: float = 0.0  # the share of the cases


class Case(NamedTuple):
    method: str
    batch: Batch
    tol: float
    greeks: bool
    seed: int

    def priced(self) -> Result:
        inputs = self.batch.option, self.batch.model, self.batch.market
        if self.method == REVALUE:
            return revalue(*inputs, tol=self.tol, greeks=self.greeks, seed=self.seed)
        return price(*inputs, self.method, self.tol, self.greeks, seed=self.seed)


def coverage(setup: Setup) -> Report:
    """how often each method's error covers the distance to a finer solve, on random contracts, chains and scenarios"""
    by_method: dict[str, list[Misses]] = defaultdict(list)
    with on_threads(cores()):  # nothing is timed
        for case in cases(setup.seed, setup.quick):
            result = case.priced()
            finer = finer_solves(case.batch, as_estimate(result), case.tol)
            by_method[case.method].append(misses_of(case.batch, result, case.tol, finer))
    by_method["all"] = [misses for each in by_method.values() for misses in each]
    rows = []
    for method, misses in by_method.items():
        rows.append({"method": method, "of": "prices"} | price_figures(misses))
        if of_greeks := greek_figures(misses):
            rows.append({"method": method, "of": "Greeks"} | of_greeks)
    return Report(rows)


def cases(seed: int, quick: bool = False) -> Iterator[Case]:
    """Each has a generator of its own, so that more cases of one kind change no other."""
    for kind, trial in enumerate(_trials(_QUICK_SCENARIOS if quick else _SCENARIOS)):
        for number in range(1 if quick else trial.cases):
            random = np.random.default_rng([seed, kind, number])
            tol = trial.tolerances[number % len(trial.tolerances)]
            greeks = random.random() < trial.with_greeks
            yield Case(trial.method, trial.draw(random), tol, greeks, seed=int(random.integers(2**31)))


def _trials(scenarios: int) -> list[_Trial]:
    return [
        _Trial("fourier", draws.european, 240, (1e-4, 1e-7, 1e-10), with_greeks=1.0),
        *(_Trial(formula, draws.european, 40, (1e-6, 1e-10)) for formula in ("heston", "carr-madan", "cos")),
        _Trial("fem", draws.european, 120, (1e-4, 1e-5, 1e-6), with_greeks=0.5),
        _Trial("fem", draws.barrier, 240, (1e-3, 1e-4, 1e-5), with_greeks=0.5),
        _Trial("adi", draws.european, 120, (1e-3, 1e-4, 1e-5), with_greeks=0.5),
        _Trial("adi", draws.barrier, 120, (1e-3, 1e-4), with_greeks=0.5),
        _Trial("adi", draws.contract, 400, (1e-3, 1e-4), with_greeks=0.3),
        _Trial("adi", draws.chain, 200, (1e-3, 1e-4, 1e-4), with_greeks=0.2),
        _Trial("mc", draws.european, 20, (3e-3,)),
        _Trial("mc", draws.path_dependent, 100, (3e-3,)),
        _Trial(REVALUE, partial(draws.early_exercise_scenarios, count=scenarios), 24, (1e-3, 1e-4), with_greeks=0.3),
        _Trial(REVALUE, partial(draws.barrier_scenarios, count=scenarios), 8, (1e-3, 3e-4), with_greeks=0.3),
        _Trial("fem", draws.transport, 10, (1e-3, 1e-4)),
        _Trial("adi", draws.transport, 20, (1e-3, 1e-4)),
    ]
