"""The rows that are no scenarios, or no trades: totals, statistics and notes.

Every cell of a scenario is optional, so any line would pass for one, and a total would then set the value at risk.
A row that is surely none is left out with its cause. One that may be a stress counts, with a warning.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from experiments.io import cells
from experiments.io.columns import Columns
from fom.support.arrays import Matrix, Vector
from fom.support.caller import warn_caller

# Not variance or skew, which may as well name a stress.
_STATISTIC = re.compile(
    r"((grand|sub|column) ?)?(totals?|sum|averages?|avg|mean|median|min(imum)?|max(imum)?|count|skewness|kurtosis"
    r"|(st|std|standard) ?(dev(iation)?|err(or)?)( [ps])?|std|sd|(\d+(th|st)? )?(percentile|quantile)( \d+)?)"
    r"( (of )?(all )?(\d+ )?(scenarios|rows))?"
)
_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|average|mean):?", re.IGNORECASE)
_PUNCTUATION = re.compile(r"[\W_]+")
_QUARTILES = ("25%", "50%", "75%")  # as pandas describes a table. Without its other rows, they are names of stresses
_BASE_CASE = re.compile(
    r"(base ?(line|case)?|same|unchanged|unstressed|no|none|today|current|flat|as is|zero|neutral|reference)(?![a-z])",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[#*©]|.*: |(sources?|notes?|generated|created|prepared|exported|end of|page \d+)\b", re.IGNORECASE)
_WORDS_OF_A_NAME = 2  # as in Scenario 12. Longer text under the table is a sentence
_LAST_ROWS = 10  # statistics stand under the table, and there are few of them
_FEWEST_FOR_A_PATTERN = 5  # other rows. Among fewer, as in 0, 1, 2, 3, a row may well be their sum by chance
_FEWEST_FOR_A_RANGE = 3
_FAR = 5.0  # times the range of the other rows, beyond their nearest
_TWO_DIGITS = 0.04  # relative: a statistic is often rounded to two digits
_THREE_DIGITS = 0.004
_ROUNDING = 1e-12  # of a sum that should be 0


def labels_of(columns: Columns, names: Sequence[str], moves: Sequence[str]) -> list[str]:
    """What each row calls itself: its name, or else any text in a first column that moves nothing."""
    if 0 in (columns.places[name] for name in moves):
        return list(names)
    firsts = [cell.strip() if isinstance(cell, str) else "" for cell in columns.table.cells[:, 0]]
    counts = Counter(firsts)  # text that repeats, such as a trader's name, does not name a row
    return [name or (first if counts[first] == 1 else "") for name, first in zip(names, firsts)]


def fail_named(columns: Columns, labels: Sequence[str]) -> None:
    plain = (_PUNCTUATION.sub(" ", label).strip().lower() for label in labels)
    is_statistic = np.array([bool(_STATISTIC.fullmatch(label)) for label in plain])
    if is_statistic.any() and set(_QUARTILES) <= set(labels[-_LAST_ROWS:]):
        is_statistic |= np.array([label in _QUARTILES for label in labels])
    columns.fail(
        is_statistic,
        lambda row: f"the name is {labels[row]!r}, so the row seems to sum up the others. Remove or rename it.",
    )


def fail_totals(book: Columns) -> None:
    """Flags may fill all that a book's last row of totals leaves empty. Its label then stands in an unread column."""
    if 0 in book.unexplained() and book.size > 2:
        firsts = [str(cell).strip() for cell in book.table.cells[:, 0]]
        if _TOTAL.fullmatch(firsts[-1]) and firsts.count(firsts[-1]) == 1:
            book.faults[book.size - 1] = f"{firsts[-1]!r} seems to sum up the other rows. Remove or rename it."


def check_rows(columns: Columns, labels: Sequence[str], numbers: Mapping[str, Vector]) -> None:
    """`numbers` holds the columns that move something, with NaN for an empty cell."""
    moves = np.column_stack(list(numbers.values()))
    _check_empty_rows(columns, labels, np.isnan(moves).all(axis=1))
    with np.errstate(all="ignore"):  # a sum may overflow
        _fail_statistics(columns, labels, moves, any(not name.endswith("_shift") for name in numbers))
        for name, values in numbers.items():
            if _warn_of_far_row(columns, name, values):
                break


def _check_empty_rows(columns: Columns, labels: Sequence[str], is_empty: Vector) -> None:
    last_move = max(np.flatnonzero(~is_empty)[-1:], default=columns.size)
    doubtful = []
    for row in np.flatnonzero(is_empty & columns.sound()).tolist():
        text = labels[row] or " ".join(str(cell) for cell in columns.table.cells[row]).strip()
        if not cells.has_content(text):
            columns.faults[row] = "the row has neither a name nor a number."
        elif _BASE_CASE.match(text):
            continue
        elif _NOTE.match(text) or (row > last_move and len(text.split()) > _WORDS_OF_A_NAME):
            columns.faults[row] = (
                f"{text[:60]!r} moves nothing, so it seems to be a note. Remove it, or write its moves."
            )
        else:
            doubtful.append((row, text))
    for row, text in doubtful[:1]:
        others = f", as do {len(doubtful) - 1:,} more" if len(doubtful) > 1 else ""
        warn_caller(f"{columns.place(row)}: {text[:60]!r} moves nothing, but it counts as a scenario{others}.")


def _fail_statistics(columns: Columns, labels: Sequence[str], moves: Matrix, has_scale: bool) -> None:
    """Under any name or none, one of the last rows is a statistic if its numbers say so.

    `has_scale` says that some column is a factor or a level. Shifts such as 1, 2 and 3 are a usual ladder.
    """
    is_named = np.array([bool(label) for label in labels])
    is_moving = ~np.isnan(moves).all(axis=1)
    for row in np.flatnonzero(columns.sound() & is_moving)[-_LAST_ROWS:].tolist():
        others = np.flatnonzero((columns.sound() & is_moving)[:row])
        if len(others) < 2:
            continue
        filled = ~np.isnan(moves[row])
        lacks_its_name = bool(is_named[others].all() and not is_named[row])
        statistic = _statistic(moves[row, filled], moves[others][:, filled], lacks_its_name)
        if statistic and (lacks_its_name or len(others) >= _FEWEST_FOR_A_PATTERN):
            columns.faults[row] = (
                f"the row holds the {statistic} of those above, so it seems to sum them up. Remove it, or if it is a "
                "scenario, put it first."
            )
        elif statistic and has_scale:
            warn_caller(f"{columns.place(row)}: the row holds the {statistic} of those above, but it counts.")
        elif lacks_its_name:
            warn_caller(f"{columns.place(row)}: unlike those above, the row has no name, but it counts as a scenario.")


def _statistic(own: Vector, above: Matrix, lacks_its_name: bool) -> str | None:
    """Which one of the rows `above` a row holds. A mean or an extreme alone proves nothing: scenarios have them too."""
    if np.isnan(above).all(axis=0).any():
        return None
    least = np.nanmin(above, axis=0)
    largest = np.nanmax(above, axis=0)
    stands_out = ((own < least) | (own > largest)).any()
    if not (stands_out or lacks_its_name):
        return None

    def holds(values: Vector, tolerance: float) -> bool:
        return np.allclose(own, values, rtol=tolerance, atol=_ROUNDING)

    if holds(np.nansum(above, axis=0), _TWO_DIGITS if lacks_its_name else _THREE_DIGITS):
        return "sum"
    if any(holds(above.std(axis=0, ddof=ddof), _TWO_DIGITS) for ddof in (0, 1)):
        return "standard deviation"
    typical = {"mean": np.nanmean(above, axis=0), "least": least, "largest": largest} if lacks_its_name else {}
    return next((name for name, values in typical.items() if holds(values, _THREE_DIGITS)), None)


def _warn_of_far_row(columns: Columns, name: str, values: Vector) -> bool:
    rows = np.flatnonzero(np.isfinite(values) & columns.sound())
    if len(rows) <= _FEWEST_FOR_A_RANGE:
        return False
    rows = rows[np.argsort(values[rows])]
    for row, others in ((rows[0], values[rows[1:]]), (rows[-1], values[rows[:-1]])):
        if 0 < _FAR * np.ptp(others) < np.abs(others - values[row]).min():
            warn_caller(
                f"{columns.place(row)}: {name} is {values[row]:g}, far outside the other rows, which run from "
                f"{others[0]:g} to {others[-1]:g}. It counts as a scenario: remove it if it is a total or a statistic."
            )
            return True
    return False
