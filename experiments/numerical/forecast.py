"""Reduced models built from the first half of a run, and judged on the second."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

import rom
from experiments.numerical.notebook import Notebook
from experiments.report.figures import label, look
from experiments.studies.spec import read_study
from fom import LinearSystem, discretise

_STUDIES = ("call", "butterfly", "digital")
_HEADLINE_MODES = 8  # the rank that the report and its figure show; the CSV file has the others


def _forecasters(system: LinearSystem, seen: np.ndarray, times: np.ndarray) -> dict[str, Callable[[int], np.ndarray]]:
    """Each takes a rank to the states at all the times."""
    early = times[: seen.shape[1]]
    basis = rom.fit_pod(seen, inner_product=system.mass)

    def galerkin(modes: np.ndarray) -> np.ndarray:
        return modes @ rom.project(system, modes).solve(times)

    def dmd_galerkin(rank: int) -> np.ndarray:
        real_modes = rom.fit_dmd(seen, early, rank).real_form()[0]
        orthonormal = rom.fit_pod(real_modes, inner_product=system.mass).modes
        return galerkin(orthonormal)

    return {
        "pod": lambda rank: galerkin(basis.truncated(rank).modes),
        "dmd-exact": lambda rank: rom.fit_dmd(seen, early, rank).evaluate(times),
        "dmd-chen": lambda rank: rom.fit_dmd(seen, early, rank, variant="chen").evaluate(times),
        "dmd-galerkin": dmd_galerkin,
        "dmd-optimised": lambda rank: rom.fit_dmd(seen, early, rank, variant="optimised").evaluate(times),
    }


class _Outcome(NamedTuple):
    rows: list[dict[str, Any]]
    times: np.ndarray
    histories: dict[str, np.ndarray]  # each method's relative error at those times, at its headline rank


def _study(notebook: Notebook, name: str) -> _Outcome:
    study = read_study(name)
    assert study.elements is not None
    elements = notebook.size(study.elements, replace(study.elements, cells=(8, 24)))
    full = discretise(study.option, study.model, study.market, elements)
    system = full.system.tabulated(study.times)
    output = full.probe(study.market.spot, study.model.v0)
    states = system.solve(study.times)
    half = study.steps // 2

    outcome = _Outcome(rows=[], times=study.times, histories={})
    for method, forecast in _forecasters(system, states[:, :half], study.times).items():
        for rank in notebook.size((2, 4, 6, 8, 10), (2, 4)):
            try:
                with warnings.catch_warnings(action="error", category=rom.RankWarning):
                    miss = forecast(rank) - states
            except rom.RankWarning:  # the first half holds no more modes that this method can resolve
                break
            errors = {
                "fit_error": float(np.linalg.norm(miss[:, :half]) / np.linalg.norm(states[:, :half])),
                "forecast_error": float(np.linalg.norm(miss[:, half:]) / np.linalg.norm(states[:, half:])),
                "price_error": abs((output @ miss[:, -1]).item() / (output @ states[:, -1]).item()),
            }
            outcome.rows.append({"study": name, "method": method, "modes": rank, **errors})
            if rank <= _HEADLINE_MODES:
                outcome.histories[method] = np.linalg.norm(miss, axis=0) / np.linalg.norm(states, axis=0)
    return outcome


def run(notebook: Notebook) -> None:
    results = {name: _study(notebook, name) for name in notebook.each("studies", notebook.size(_STUDIES, _STUDIES[:1]))}
    rows = [row for outcome in results.values() for row in outcome.rows]
    # The ranks rise, so each method's last row stays.
    headline = list({(row["study"], row["method"]): row for row in rows if row["modes"] <= _HEADLINE_MODES}.values())
    notebook.say(
        "The published studies. `fit_error` and `forecast_error` are relative Frobenius errors on the half that a "
        "method saw and on the half that it did not, and `price_error` is of today's price. All are against the full "
        "model. The two Galerkin methods also know the equation. `dmd-optimised` is PyDMD's variable projection."
    )
    notebook.table("headline", headline)
    notebook.table("forecast", rows, show=False)
    for name in results:
        best, *_, worst = sorted((row for row in headline if row["study"] == name), key=itemgetter("forecast_error"))
        notebook.say(
            f"For the {name}, {best['method']} forecasts best, to {best['forecast_error']:.1e}, and "
            f"{worst['method']} worst, to {worst['forecast_error']:.1e}."
        )
    with notebook.figure("error_in_time", 1, len(results), sharey=True) as panels:
        for axes, (name, (_, times, histories)) in zip(panels, results.items()):
            axes.axvspan(times[len(times) // 2 - 1], times[-1], color="0.92", label="not seen")
            for method, history in histories.items():
                axes.semilogy(times, history, markevery=0.15, **look(method))
            label(axes, "time to maturity", "relative error", name)
