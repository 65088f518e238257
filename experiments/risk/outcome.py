"""What a run has found: the pnl of each scenario, the tail of the losses, and what those leave out."""

from dataclasses import dataclass

import numpy as np

from experiments.books.faults import NOT_CONVERGED
from experiments.io.columns import Columns
from experiments.io.scenarios import Scenarios
from experiments.risk.measures import FEWEST_FOR_A_TAIL, Bounded, bounded, expected_shortfall, value_at_risk
from experiments.risk.task import TODAY
from experiments.risk.totals import EachPrice, Totals
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

OK = "ok"


@dataclass(frozen=True, eq=False)
class Outcome:
    book: Columns  # whose faults are the trades that every total lacks
    scenarios: Columns  # whose faults are the scenarios that have no value
    quantities: Vector
    rows: dict[str, Vector]  # the columns of pnl.csv
    value: Bounded
    var_99: Bounded
    es_975: Bounded
    unconverged: Vector  # the scenarios whose pnl rests on a price that missed the tolerance
    full_solves: int
    each: EachPrice | None  # with today's prices first

    @property
    def trades_valued(self) -> int:
        return self.book.size - len(self.book.faults)

    @property
    def scenarios_valued(self) -> int:
        return self.scenarios.size - len(self.scenarios.faults)

    def caveats(self) -> list[str]:
        """Each way in which the figures fall short of the whole book, under all the scenarios, within the tolerance."""
        found = []
        if self.book.faults:
            found.append(f"incomplete: every figure lacks {len(self.book.faults):,} of {self.book.size:,} trades.")
        if self.scenarios.faults:
            lacking = f"{len(self.scenarios.faults):,} of {self.scenarios.size:,}"
            found.append(f"incomplete: var_99 and es_975 lack {lacking} scenarios.")
        if len(self.unconverged) > 0:
            found.append(f"not converged in {len(self.unconverged):,} of {self.scenarios.size:,} scenarios.")
        return found


def outcome_of(book: Columns, quantities: Vector, scenarios: Scenarios, totals: Totals) -> Outcome:
    today = Bounded(float(totals.values[TODAY]), float(totals.errors[TODAY]))
    is_valued = scenarios.columns.sound()
    values = np.where(is_valued, totals.values[1:], np.nan)
    errors = np.where(is_valued, totals.errors[1:] + today.error, np.nan)
    pnl = values - today.value
    unconverged = np.flatnonzero(is_valued & (totals.misses[1:] + totals.misses[TODAY] > 0))
    statuses = _statuses(book, scenarios.columns, totals, unconverged)
    if is_valued.sum() < FEWEST_FOR_A_TAIL:
        warn_caller(
            f"var_99 and es_975 rest on the very worst of only {is_valued.sum():,} scenarios, and their errors do not "
            f"allow for that. A tail needs at least {FEWEST_FOR_A_TAIL}."
        )
    return Outcome(
        book=book,
        scenarios=scenarios.columns,
        quantities=quantities,
        rows={"name": scenarios.names, "value": values, "pnl": pnl, "error": errors, "status": statuses},
        value=today,
        var_99=bounded(value_at_risk, pnl[is_valued], errors[is_valued]),
        es_975=bounded(expected_shortfall, pnl[is_valued], errors[is_valued]),
        unconverged=unconverged,
        full_solves=totals.full_solves,
        each=totals.each,
    )


def _statuses(book: Columns, scenarios: Columns, totals: Totals, unconverged: Vector) -> Vector:
    lack = ""
    if book.faults:
        lack = f"incomplete: this lacks {_trades(book, min(book.faults), len(book.faults))}."
    statuses = np.full(scenarios.size, lack or OK, dtype=object)
    for scenario in unconverged.tolist():
        entry = 1 + scenario if totals.misses[1 + scenario] else TODAY
        when = " in the book as it stands" if entry == TODAY else ""
        trades = _trades(book, totals.first_miss[entry], totals.misses[entry])
        statuses[scenario] = f"{lack} {NOT_CONVERGED}{when}, for {trades}.".lstrip()
    for scenario, cause in scenarios.faults.items():
        statuses[scenario] = cause
    return statuses


def _trades(book: Columns, first: int, count: int) -> str:
    others = f", and {count - 1:,} more" if count > 1 else ""
    return f"the trade at {book.place(first)}{others}"
