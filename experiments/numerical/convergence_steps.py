"""The part of `convergence` that follows the ADI schemes' error in time, as the steps get shorter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.numerical.convergence_orders import SPOTS
from experiments.numerical.measures import ADI_SCHEMES, ORDER_SLACK, column, fitted_order, rms, stable_prices, verdict
from experiments.numerical.notebook import Notebook
from experiments.reference import reference_case
from experiments.report.axes import log_axis
from experiments.report.figures import label, look
from fom import FiniteDifferences

_FINER = 16  # times the most steps, for the reference: its own error is then 256 times below the least that is shown
_FITTED = 3  # of the shortest steps give an order
_TARGET = 1e-4  # an error in time below that of a usual grid
_WEIGHT_CASE = "case-2"  # its correlation is the strongest, and Craig-Sneyd's weight acts only through that
_SYMBOLS = {"craig-sneyd": "ζ", "hundsdorfer-verwer": "μ"}
_SECOND_ORDER_WEIGHT = 0.5


class _Refinement:
    """One case on one grid, with ever more steps."""

    def __init__(self, notebook: Notebook, case: str) -> None:
        cells = notebook.size(100, 24)
        self.counts = notebook.size([2**power for power in range(2, 11)], [8, 16, 32])
        self.grid = FiniteDifferences(spot_cells=cells, variance_cells=cells // 2)
        self._inputs = reference_case(case).inputs
        self._limit = stable_prices(self._inputs, replace(self.grid, steps=_FINER * self.counts[-1]), SPOTS)

    def errors(self, **choices: Any) -> list[float]:
        """In time alone, for each of `counts`. One that blows up is infinite."""
        solves = (replace(self.grid, steps=steps, **choices) for steps in self.counts)
        return [rms(stable_prices(self._inputs, settings, SPOTS) - self._limit) for settings in solves]

    def order(self, errors: list[float]) -> float | str:
        last = errors[-_FITTED:]
        return fitted_order(last, self.counts[-_FITTED:]) if np.isfinite(last).all() else "unstable"


def error_against_steps(notebook: Notebook, cases: Sequence[str]) -> None:
    rows: list[dict[str, Any]] = []
    summary: list[dict[str, Any]] = []
    for case in notebook.each("steps", cases):
        refinement = _Refinement(notebook, case)
        for scheme in ADI_SCHEMES:
            errors = refinement.errors(scheme=scheme)
            own = {"case": case, "scheme": scheme}
            rows += [own | {"steps": steps, "error": error} for steps, error in zip(refinement.counts, errors)]
            enough = [steps for steps, error in zip(refinement.counts, errors) if error <= _TARGET]
            summary.append(own | {"order": refinement.order(errors), "steps_needed": min(enough, default="more")})
    notebook.say(
        "## Error against the number of steps",
        f"Each ADI scheme with its usual θ, on {refinement.grid.spot_cells} x {refinement.grid.variance_cells} graded "
        f"cells. The error is in time alone: the reference is {_FINER * refinement.counts[-1]:,} steps on the same "
        f"grid. `order` is fitted to the last {_FITTED} numbers of steps, and `steps_needed` is the fewest tried "
        f"that come within {_TARGET:g}.",
    )
    notebook.table("steps", summary)
    notebook.table("errors_by_steps", rows, show=False)
    most = refinement.counts[-1]
    typical = {scheme: np.median(column(rows, "error", scheme=scheme, steps=most)) for scheme in ADI_SCHEMES}
    ranking = ", ".join(f"{scheme} {typical[scheme]:.1e}" for scheme in sorted(typical, key=typical.__getitem__))
    notebook.say(f"With {most:,} steps, the median errors over the cases are: {ranking}.")

    with notebook.figure("error_against_steps", *notebook.size((2, 3), (1, 1))) as panels:
        for axes, case in zip(panels, cases):
            for scheme in ADI_SCHEMES:
                axes.plot(refinement.counts, column(rows, "error", case=case, scheme=scheme), **look(scheme))
            _finish(axes, case, refinement.counts)
        for axes in panels[len(cases) :]:
            axes.set_visible(False)


def corrector_weights(notebook: Notebook) -> None:
    refinement = _Refinement(notebook, _WEIGHT_CASE)
    weights = notebook.size((0.25, 0.4, _SECOND_ORDER_WEIGHT, 0.75, 1.0), (_SECOND_ORDER_WEIGHT, 0.75))
    rows: list[dict[str, Any]] = []
    summary: list[dict[str, Any]] = []
    for scheme in notebook.each("weights", list(_SYMBOLS)):
        for weight in weights:
            errors = refinement.errors(scheme=scheme, corrector_weight=weight)
            own = {"scheme": scheme, "corrector_weight": weight}
            rows += [own | {"steps": steps, "error": error} for steps, error in zip(refinement.counts, errors)]
            theory = 2 if weight == _SECOND_ORDER_WEIGHT else 1
            summary.append(own | {"order": refinement.order(errors), "theory": theory})
    notebook.say(
        "## The corrector's weight",
        "Lin's thesis frees the weight of the explicit correction: ζ on the mixed term in Craig-Sneyd, and μ on the "
        "whole operator in Hundsdorfer-Verwer. Both are `corrector_weight`. The order should be 2 at ½, and 1 "
        f"elsewhere. This is `{_WEIGHT_CASE}`, measured as above.",
    )
    notebook.table("corrector_weights", summary)
    notebook.table("errors_by_weight", rows, show=False)
    stable = [row for row in summary if row["order"] != "unstable"]
    matching = [row for row in stable if abs(row["order"] - row["theory"]) <= ORDER_SLACK]
    notebook.say(
        f"{len(matching)} of the {len(summary)} are within {ORDER_SLACK} of that order, so this run "
        f"{verdict(len(matching) == len(summary))}.",
        "With μ below 2θ(1 − θ), which is ⅓ at its usual θ, Hundsdorfer-Verwer amplifies the stiffest modes. A finer "
        "grid has stiffer ones, and can blow up where this one does not.",
    )
    with notebook.figure("error_by_weight", 1, len(_SYMBOLS)) as panels:
        for axes, (scheme, symbol) in zip(panels, _SYMBOLS.items()):
            for weight, marker in zip(weights, "vso^D"):
                errors = column(rows, "error", scheme=scheme, corrector_weight=weight)
                axes.plot(
                    refinement.counts, errors, marker=marker, markerfacecolor="none", label=f"{symbol} = {weight:g}"
                )
            _finish(axes, scheme, refinement.counts)


def _finish(axes: Any, title: str, counts: list[int]) -> None:
    axes.set(xscale="log", yscale="log")
    log_axis(axes, "y")
    axes.set_xticks(counts[::2], [str(steps) for steps in counts[::2]])
    axes.minorticks_off()
    label(axes, "steps", "rms error in time", title)
