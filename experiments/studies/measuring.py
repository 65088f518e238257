"""What judging a replay and judging a prediction share: trying a reducer's ranks, and a model's errors."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from experiments.timing import timed
from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import choice, number
from rom.learning.dmd.fit import ResidualWarning
from rom.reducers import ReducedModel
from rom.snapshots import RankWarning, compress, thin_qr

OK = "ok"
NO_MODEL = "no model at this rank"
# A useless model has a relative error near 1. One that is a million times off has blown up.
_BLOWN_UP = 1e6
_CANCELLED = 1e-10  # a difference of two squared norms is quick, and down to this share it keeps five digits


class Unusable(Exception):
    """Why one rank of a method has no numbers."""


class _MisshapenModel(ValueError):
    """A mistake in how a reducer is written, which is no finding about one of its ranks."""


class Trial(NamedTuple):
    """One method at one rank. Without a model, each of the row's numbers is None."""

    row: dict[str, Any]
    model: Any = None
    detail: Any = None  # what else a figure or the report needs of it


def choose(reducers: Iterable[str] | Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    """By label: a user's own reducer, or the entry of `known` that a name stands for."""
    if isinstance(reducers, str):
        reducers = [reducers]
    named = reducers if isinstance(reducers, Mapping) else {name: name for name in reducers}
    if not named:
        raise ValueError(f"methods is empty, but it needs at least one of {', '.join(known)}.")
    return {name: item if callable(item) else known[choice("method", item, known)] for name, item in named.items()}


def output_vector(output: Any, dofs: int) -> Vector:
    from scipy import sparse

    if output is None:
        return np.full(dofs, 1 / dofs)
    if not sparse.issparse(output):
        output = np.asarray(number("output", output))
    if output.shape not in ((dofs,), (1, dofs), (dofs, 1)):
        raise ValueError(f"output has shape {output.shape}, but it must be one row of the system's {dofs} unknowns.")
    return number("output", output.toarray() if sparse.issparse(output) else output).ravel()


@dataclass(frozen=True)
class Trials:
    """One method's ranks. A reducer may be anybody's code, so whatever it raises costs it only the ranks concerned.

    `measure` takes what was built, its rank and the seconds that building took. It gives a trial, or raises Unusable.
    """

    name: str
    prepare: Callable[[], Callable[[int], Any]]
    measure: Callable[[Any, int, float], Trial]
    columns: Sequence[str]

    def run(self, ranks: Iterable[int], progress: Callable[[str], None]) -> list[Trial]:
        """Ranks past the last model lie past the data's, and get no row. The data's own rank gets one."""
        found: dict[int, Trial] = {}
        with _without_warnings_of_poor_models():
            for rank in ranks:
                progress(self.name)
                found[rank] = self._try(rank)
            last = _last_with_a_model(found)
            beyond = min((rank for rank in found if rank > last), default=last)
            for rank in range(beyond - 1, last, -1):
                if (trial := self._try(rank)).row["status"] != NO_MODEL:
                    found[rank] = trial
                    break
        # A method with no model at all keeps one row, to say so.
        end = max(_last_with_a_model(found), min(found))
        return [found[rank] for rank in sorted(found) if rank <= end]

    @cached_property
    def _prepared(self) -> tuple[Callable[[int], Any], float] | Exception:
        try:
            return timed(self.prepare)
        except Exception as error:
            return error

    def _try(self, rank: int) -> Trial:
        try:
            if isinstance(self._prepared, Exception):
                raise self._prepared
            build, shared_seconds = self._prepared
            built, seconds = timed(partial(build, rank))
            if built is None:
                raise Unusable(NO_MODEL)
            trial = self.measure(built, rank, shared_seconds + seconds)
            status = OK
        except _MisshapenModel as error:
            raise ValueError(f"{self.name} gave {error}") from None
        except Unusable as reason:
            trial = Trial({"modes": rank})
            status = str(reason)
        except Exception as error:
            trial = Trial({"modes": rank})
            status = " ".join([f"{type(error).__name__}:", *str(error).split()]).removesuffix(":")
        row = trial.row | {"method": self.name, "status": status}
        return trial._replace(row={name: row.get(name) for name in self.columns})


def _last_with_a_model(found: Mapping[int, Trial]) -> int:
    return max((rank for rank, trial in found.items() if trial.row["status"] != NO_MODEL), default=0)


@contextmanager
def _without_warnings_of_poor_models() -> Iterator[None]:
    """Every rank is tried, poor ones too, and the rows say what these warnings would."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RankWarning)
        warnings.simplefilter("ignore", ResidualWarning)
        yield


def as_model(given: Any) -> ReducedModel:
    """Anything with `modes` and `coefficients` will do."""
    if not (hasattr(given, "modes") and hasattr(given, "coefficients")):
        raise _MisshapenModel(f"a {type(given).__name__}, but it must give a rom.ReducedModel.")
    return given if isinstance(given, ReducedModel) else ReducedModel(given.modes, given.coefficients)


def checked_coefficients(model: ReducedModel, rank: int, dofs: int, times: Vector) -> Matrix:
    """The model's coefficients at `times`, if it is a usable model of at least this rank."""
    size = model.modes.shape[-1]
    if size < rank:
        raise Unusable(NO_MODEL)
    coefficients = model.coefficients(times)
    shapes = model.modes.shape, np.shape(coefficients)
    if shapes != ((dofs, size), (size, len(times))):
        raise _MisshapenModel(f"shapes {shapes}, but modes is (dofs, rank) and coefficients (rank, times).")
    if np.iscomplexobj(model.modes) or np.iscomplexobj(coefficients):
        raise Unusable("complex: modes and coefficients must be real, as real_form() gives them")
    if not (np.isfinite(model.modes).all() and np.isfinite(coefficients).all()):
        raise Unusable("not finite: its modes or coefficients hold NaN or infinity")
    return coefficients


class Span:
    """The QR factors of a model's modes, `directions @ triangle`, and the Gram matrix of the directions in the mass."""

    def __init__(self, modes: Matrix, mass: Operator) -> None:
        factors = thin_qr(modes)
        self.modes = modes
        self.mass = mass
        self.triangle = factors.r
        self.directions = factors.q_times(np.eye(len(factors.r)))
        self.weighted = mass @ self.directions
        self.gram = self.weighted.T @ self.directions
        self.inverse_gram = np.linalg.pinv(self.gram)

    def has(self, modes: Matrix) -> bool:
        return modes is self.modes or np.array_equal(modes, self.modes)


class Errors(NamedTuple):
    """The first two are relative, in the mass matrix's norm, over all the times."""

    l2: float
    projection: float  # the least that the modes would allow
    prices: Vector  # signed, at each time
    final_state: Vector  # signed

    @property
    def worst_price(self) -> float:
        return float(np.abs(self.prices).max())


class Truth:
    """The truth (full-order) solution in low rank, as `shapes @ histories`, so that an error is cheap to find."""

    def __init__(self, snapshots: Matrix, mass: Operator, output: Vector) -> None:
        self.mass = mass
        self.output = output
        self.prices = output @ snapshots
        self.final_state = snapshots[:, -1].copy()
        compressed = compress(snapshots)
        sizes = np.linalg.norm(compressed.coordinates, axis=1)
        self._shapes = compressed.directions * sizes
        self._histories = compressed.coordinates / sizes[:, None]  # orthonormal rows
        self._square = self._square_norm(self._shapes) or 1.0

    def errors(self, model: ReducedModel, coefficients: Matrix, span: Span) -> Errors:
        """`span` is that of the model's modes."""
        # The error has two orthogonal parts: that of the projection on the modes, and the model's distance from that.
        # `nearest` is the projection, in the span's directions, and `least` the square of its error.
        moments = span.weighted.T @ self._shapes
        nearest = span.inverse_gram @ moments
        least = self._square - np.sum(nearest * (2 * moments - span.gram @ nearest))
        if least < _CANCELLED * self._square:
            least = self._square_norm(self._shapes - span.directions @ nearest)
        if model.floor is None:
            inside = nearest @ self._histories - span.triangle @ coefficients
            # They overlap only by the rounding of `nearest`, but a graded mesh magnifies that.
            overlap = np.sum(inside * ((moments - span.gram @ nearest) @ self._histories))
            square = abs(least + 2 * overlap + np.sum(inside * (span.gram @ inside)))
        else:
            square = self._square_norm(model.above_floor(model.modes @ coefficients) - self._shapes @ self._histories)
        if not square <= _BLOWN_UP**2 * self._square:
            raise Unusable(f"unstable: its error is over {_BLOWN_UP:,.0f} times the full solution")
        return Errors(
            l2=float(np.sqrt(square / self._square)),
            projection=float(np.sqrt(min(least, square) / self._square)),
            prices=model.price_reader(self.output)(coefficients) - self.prices,
            final_state=model.above_floor(model.modes @ coefficients[:, -1:]).ravel() - self.final_state,
        )

    def _square_norm(self, states: Matrix) -> float:
        return abs(float(np.einsum("ij,ij->", states, self.mass @ states)))
