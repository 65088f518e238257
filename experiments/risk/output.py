"""The files that `heston-rom risk` writes."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from experiments.io.columns import Columns
from experiments.io.files import FORMAT, json_text
from experiments.io.output import as_csv
from experiments.report.figures import figure, label, look
from experiments.risk.outcome import OK, Outcome
from experiments.risk.task import TODAY
from fom.support.storage import whole_file

_MOST_BINS = 80  # about five pixels each
_FEWEST_BINS = 10
_MOST_TICKS = 6  # so that labels of six digits and a sign stay apart
_NARROWEST_RANGE = 1e-6  # of the book's value or of 1: a pnl of rounding alone is drawn as one bar


def write_outcome(outcome: Outcome, settings: dict[str, Any], seconds: float, folder: Path) -> list[str]:
    """The names of the files. None replaces an earlier run's until all are written, so that two runs do not mix."""
    names = ["pnl.csv", "summary.json", "pnl.png"]
    with ExitStack() as pending:
        summary = pending.enter_context(whole_file(folder / "summary.json"))
        summary.write(json_text(_summary(outcome, settings, seconds)).encode())
        summary.flush()
        table = pending.enter_context(whole_file(folder / "pnl.csv"))
        table.writelines(piece.encode() for piece in as_csv(outcome.rows))
        table.flush()
        if outcome.each is not None:
            _write_prices(outcome, pending.enter_context(whole_file(folder / "prices.npz")))
            names.append("prices.npz")
        _draw(outcome, folder / "pnl")
        if outcome.each is None:
            (folder / "prices.npz").unlink(missing_ok=True)  # an earlier run's would pass for this one's
    return names


def _summary(outcome: Outcome, settings: dict[str, Any], seconds: float) -> dict[str, Any]:
    return {
        "status": " ".join(outcome.caveats()) or OK,
        "complete": not (outcome.book.faults or outcome.scenarios.faults),
        "value": outcome.value.value,
        "value_error": outcome.value.error,
        "var_99": outcome.var_99.value,
        "var_99_error": outcome.var_99.error,
        "es_975": outcome.es_975.value,
        "es_975_error": outcome.es_975.error,
        "trades": outcome.book.size,
        "trades_valued": outcome.trades_valued,
        "scenarios": outcome.scenarios.size,
        "scenarios_valued": outcome.scenarios_valued,
        "scenarios_not_converged": len(outcome.unconverged),
        "full_solves": int(outcome.full_solves),
        "seconds": seconds,
        **settings,
        "trades_left_out": _faults(outcome.book),
    }


def _faults(columns: Columns) -> list[dict[str, Any]]:
    return [{"line": int(columns.table.lines[row]), "cause": cause} for row, cause in sorted(columns.faults.items())]


def _write_prices(outcome: Outcome, file: BinaryIO) -> None:
    assert outcome.each is not None
    np.savez(
        file,
        format=FORMAT,
        price=outcome.each.values[1:],
        error=outcome.each.errors[1:],
        base_price=outcome.each.values[TODAY],
        base_error=outcome.each.errors[TODAY],
        quantity=outcome.quantities,
    )
    file.flush()


def _draw(outcome: Outcome, stem: Path) -> None:
    pnl = outcome.rows["pnl"][outcome.scenarios.sound()]
    bins = min(max(math.isqrt(len(pnl)), _FEWEST_BINS), _MOST_BINS)
    margin = _NARROWEST_RANGE * max(abs(outcome.value.value), np.abs(pnl).max(), 1.0)
    marks = (
        ("var_99", "99% value at risk", outcome.var_99, "--"),
        ("es_975", "97.5% expected shortfall", outcome.es_975, ":"),
    )
    with figure(stem, pdf=False) as (axes,):
        ends = (pnl.min() - margin, pnl.max() + margin)
        axes.hist(pnl, bins=bins, range=ends, color=look("pnl")["color"], alpha=0.7)
        for name, title, measure, dashes in marks:
            text = f"{title}: {measure.text()}"
            axes.axvline(-measure.value, color=look(name)["color"], linestyle=dashes, label=text)
        axes.locator_params(axis="x", nbins=_MOST_TICKS)
        axes.locator_params(axis="y", integer=True)
        scope = f"Trades: {outcome.trades_valued:,}. Scenarios: {outcome.scenarios_valued:,}"
        label(axes, "profit and loss", "scenarios", "\n".join([scope, *outcome.caveats()]), legend=False)
        axes.figure.legend(loc="outside lower center", frameon=False)
