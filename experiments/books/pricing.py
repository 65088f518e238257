"""Pricing a book, so that a bad row costs only itself."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from experiments.books.faults import NOT_CONVERGED, check_plan, sound_rows
from experiments.io.book import Book
from fom.batch import Batch, flatten
from fom.contracts import Bermudan, Call, Option, Put
from fom.implied.vol import implied_vol
from fom.market import Market
from fom.methods import Sharing
from fom.model import Heston
from fom.pde.sharing import shared_solves
from fom.planning import plan
from fom.pricing import price
from fom.result import GREEKS, Result
from fom.support.arrays import Vector
from fom.support.threads import in_parallel, on_threads
from rom.options.trained.surrogate import Surrogate

_BLOCK = 200_000  # rows in one call, which bounds the memory of its temporaries
# A call with up to so many solves gets one thread, beside other such calls. One with more shares them among all the
# threads itself. A higher limit would leave more cores idle at the end, and make Ctrl-C wait longer.
_FEW_SOLVES = 4
_GREEKS_WITH_ERRORS = ("delta", "gamma", "vega")

_Inputs = tuple[Option, Heston, Market]


@dataclass(frozen=True)
class Request:
    """The arguments of `fom.price`, and the trained models that are offered each row first."""

    method: str = "auto"
    tol: float | None = None
    greeks: bool = False
    seed: int = 0
    surrogates: tuple[Surrogate, ...] = ()
    workers: int | None = None


class _Tally:
    """Reports the share of the rows that is done, from any thread."""

    def __init__(self, size: int, progress: Callable[[str, float], None]) -> None:
        self._size = size
        self._progress = progress
        self._done = 0
        self._lock = threading.Lock()

    def add(self, rows: int) -> None:
        with self._lock:
            self._done += rows
            self._progress("pricing", self._done / self._size)


def price_book(book: Book, request: Request, progress: Callable[[str, float], None]) -> dict[str, Vector]:
    """The output columns, in the book's order of rows. `progress` is told the stage and the share that is done."""
    out = _blank_columns(book.columns.size, request.greeks)
    tally = _Tally(book.columns.size, progress)

    def check(rows: Vector) -> None:
        check_plan(*book.inputs(rows), request.method, request.greeks)

    def price_rows(rows: Vector, inputs: _Inputs) -> None:
        result = price(*inputs, method=request.method, tol=request.tol, greeks=request.greeks, seed=request.seed)
        _record(out, rows, result, inputs)
        tally.add(len(rows))

    # The calls are the same on any number of threads, and each fills its own rows, so the output is the same too.
    with on_threads(request.workers):
        small_calls = []
        for kind in list(book.kinds()):
            left = _price_by_surrogates(book, kind, request, out)
            sound = sound_rows(left, check, book.columns.faults)
            tally.add(len(kind) - len(sound))
            if len(sound) == 0:
                continue
            for rows in np.array_split(sound, 1 + len(sound) // _BLOCK):
                inputs = book.inputs(rows)
                if _has_few_solves(request, *inputs):
                    small_calls.append(partial(price_rows, rows, inputs))
                else:
                    price_rows(rows, inputs)
        in_parallel(lambda call: call(), small_calls)
    worthless = book.lapsed & (out["status"] == "ok")
    for name in out.keys() - {"method", "status", "implied_vol"}:
        out[name][worthless] = 0.0
    for row, cause in book.columns.faults.items():
        out["status"][row] = cause
    return out


def _blank_columns(size: int, greeks: bool) -> dict[str, Vector]:
    columns = {
        "price": np.full(size, np.nan),
        "error": np.full(size, np.nan),
        "method": np.full(size, "", dtype=object),
        "status": np.full(size, "", dtype=object),
    }
    if greeks:
        errors = [f"{name}_error" for name in _GREEKS_WITH_ERRORS]
        columns |= {name: np.full(size, np.nan) for name in (*GREEKS, "implied_vol", *errors)}
    return columns


def _price_by_surrogates(book: Book, rows: Vector, request: Request, out: dict[str, Vector]) -> Vector:
    """Each row goes to the first model that covers it. Returns those that none priced within the tolerance."""
    if not request.surrogates:
        return rows
    rows = sound_rows(rows, book.inputs, book.columns.faults)  # making the inputs is the only check
    for surrogate in request.surrogates:
        if len(rows) == 0:
            break
        covered = rows[np.ravel(surrogate.covers(*book.inputs(rows)))]
        if len(covered) > 0:
            inputs = book.inputs(covered)
            result = surrogate.price(*inputs, tol=request.tol, greeks=request.greeks)
            _record(out, covered, result, inputs)
            rows = np.setdiff1d(rows, covered[np.ravel(result.converged)])
    # A row that a model missed must not keep those numbers if it is then refused.
    for values in out.values():
        values[rows] = "" if values.dtype == object else np.nan
    return rows


def _has_few_solves(request: Request, option: Option, model: Heston, market: Market) -> bool:
    """Whether a call has some solves, but too few to keep the cores busy. A formula gains nothing by a thread."""
    if request.method == "auto" and Batch(option, model, market).is_vanilla:
        return False
    batch, _ = flatten(option, model, market)
    solves = 0
    for part in plan(batch, request.method, request.greeks):
        if part.sharing is Sharing.NONE:
            solves += part.batch.size
        elif part.sharing is Sharing.BY_EQUATION:
            solves += len(list(islice(shared_solves(part.batch), _FEW_SOLVES + 1)))
    return 0 < solves <= _FEW_SOLVES


def _record(out: dict[str, Vector], rows: Vector, result: Result, inputs: _Inputs) -> None:
    out["price"][rows] = result.value
    out["error"][rows] = result.error
    out["method"][rows] = result.method
    out["status"][rows] = "ok"
    missed = rows[~np.ravel(result.converged)]
    out["status"][missed] = f"{NOT_CONVERGED}."
    if result.greeks is None:
        return
    for name in GREEKS:
        out[name][rows] = getattr(result.greeks, name)
    for name in _GREEKS_WITH_ERRORS:
        out[f"{name}_error"][rows] = getattr(result.greek_errors, name)
    option, _, market = inputs
    if isinstance(option.payoff, Call | Put) and option.barrier is None and not isinstance(option.exercise, Bermudan):
        out["implied_vol"][rows] = implied_vol(result, option, market)
