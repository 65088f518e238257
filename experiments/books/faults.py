"""Finding the bad rows among many, with checks that only say whether all of them are good."""

from collections.abc import Callable

import numpy as np

from fom.batch import flatten
from fom.contracts import Option
from fom.market import Market
from fom.model import Heston
from fom.planning import plan
from fom.support.arrays import Vector

NOT_CONVERGED = "not converged: the error is above the tolerance"


def check_plan(option: Option, model: Heston, market: Market, method: str = "auto", greeks: bool = False) -> None:
    """Raise what `price` would, but before any work."""
    batch, _ = flatten(option, model, market)
    plan(batch, method, greeks)


def sound_rows(rows: Vector, check: Callable[[Vector], object], faults: dict[int, str]) -> Vector:
    """Halve a set that fails its `check` until each bad row stands alone, and put its own message in `faults`."""
    try:
        if len(rows) > 0:
            check(rows)
    except ValueError as error:
        if len(rows) > 1:
            return np.concatenate([sound_rows(half, check, faults) for half in np.array_split(rows, 2)])
        faults[int(rows[0])] = str(error)
        return rows[:0]
    return rows
