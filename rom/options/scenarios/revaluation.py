"""revalue(): `fom.price` for many scenarios, through reduced models that are built on the fly."""

from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from fom.batch import Batch, flatten
from fom.contracts import Option
from fom.market import Market
from fom.methods import METHODS
from fom.model import Heston
from fom.planning import Part
from fom.pricing import Priced, estimate_part, price_batch
from fom.result import Estimate, Result
from fom.support.checks import instance
from rom.running.workers import Threads, Workers, start_workers

REDUCED = "reduced"
DEFAULT_TOL = 1e-4


class Revaluation(NamedTuple):
    result: Result
    full_solves: int  # of a PDE: to learn from, to check on, and for the rows that no reduced model priced


def revalue(
    option: Option,
    model: Heston,
    market: Market,
    method: str = "auto",
    tol: float | None = DEFAULT_TOL,
    greeks: bool = False,
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """What `fom.price` returns, many times faster where many rows hold one contract under different scenarios.

    `option`, `model` and `market` are as for `fom.price`: any of their numbers may be an array, and all broadcast.
    `method` names the full model, as it does there. Only "fem" and "adi" are reduced.
    `tol` is the error allowed, as a fraction of the strike. None takes the full model's default.
    `greeks` asks for the result's `greeks` and `greek_errors` too.
    `seed` picks the scenarios on which each reduced model is checked.
    `workers` is the most threads: by default one for each core.
    `scheduler` is the address of a Dask cluster, which then shares out the contracts. Neither changes the result.

    The result's `method` is "reduced" for the rows that a reduced model priced. Their `error` holds the full model's
    too, and is within `tol`. Formulas, few rows, scattered ones and outliers go to the full model.
    """
    return revalue_counting(option, model, market, method, tol, greeks, seed, workers, scheduler).result


def revalue_counting(
    option: Option,
    model: Heston,
    market: Market,
    method: str = "auto",
    tol: float | None = DEFAULT_TOL,
    greeks: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Revaluation:
    """The same, with what it took."""
    instance("scheduler", scheduler, str | None, "the address of a Dask scheduler, or None")
    batch, shape = flatten(option, model, market)
    solves = 0

    def price_part(part: Part, tol: float) -> Priced:
        full_model = METHODS[part.method]
        if full_model.fidelities is None or part.batch.is_vanilla:
            return Priced(estimate_part(part, tol, greeks, seed), part.method)
        from rom.options.scenarios.partition import price_by_reduction

        is_reduced = np.zeros(part.batch.size, dtype=bool)

        def pricer(batch: Batch, tol: float, greeks: bool) -> Estimate:
            """A knock-in takes several."""
            nonlocal solves, is_reduced
            outcome = price_by_reduction(batch, full_model, tol, greeks, seed, pool)
            solves += outcome.solves
            is_reduced |= outcome.is_reduced
            return outcome.found

        found = estimate_part(part, tol, greeks, seed, pricer)
        return Priced(found, np.where(is_reduced, REDUCED, part.method))

    with _pool(scheduler) as pool:
        result = price_batch(batch, shape, method, tol, greeks, seed, workers, price_part)
    return Revaluation(result, solves)


def _pool(scheduler: str | None) -> AbstractContextManager[Workers]:
    """Processes would take seconds to start, which few rows could never win back."""
    return nullcontext(Threads()) if scheduler is None else start_workers(scheduler=scheduler)
