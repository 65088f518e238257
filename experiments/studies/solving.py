"""The numerical work of a study: its replay, and its prediction."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from experiments.studies.accuracy import window_accuracy
from experiments.studies.comparison import STUDY_COLUMNS, Comparison, compare, relative_error, replay, timed_solve
from experiments.studies.outcome import Outcome, Predicted, Probe, Summary
from experiments.studies.prediction import predict
from experiments.studies.report.names import unit_name
from experiments.studies.study import Study
from fom import discretise, parametrise, parametrise_american, price
from fom.support.arrays import Operator
from fom.support.caller import warn_caller
from fom.support.threads import one_thread
from rom import predictors as predicting
from rom.projection.pod import fit_pod
from rom.reducers import Reducer, Run

_WORTH_A_WARNING = 0.015  # of the full model's distance from the exact price
_WORTH_A_WARNING_IN_WINDOW = 0.01  # likewise at the worst node and test point, over the strike
_BARRIER_TOL = 1e-6  # of a reference price that no formula gives; ADI keeps its default, as a tighter one takes seconds

Advance = Callable[[str], None]  # is told the name of each stage


class _Replay(NamedTuple):
    comparison: Comparison
    probe: Probe
    mass: Operator


def replay_study(study: Study, methods: Mapping[str, Reducer], advance: Advance) -> Outcome:
    inputs = study.option, study.model, study.market
    replay_of = _replay_american if study.is_american else _replay_european
    comparison, probe, mass = replay_of(study, methods, advance)
    advance("reference")
    reference = price(*inputs, tol=_BARRIER_TOL if study.option.barrier and not study.is_american else None)
    adi = reference if reference.method == "adi" else price(*inputs, "adi")
    window = probe(*study.window())
    in_window = window @ comparison.run.snapshots[:, -1]
    rows = _rows(study, comparison, window, reference.value)
    summary = Summary(
        study=study,
        dofs=len(comparison.run.snapshots),
        fom_price=comparison.fom_price,
        reference_price=reference.value,
        adi_price=adi.value,
        adi_error=adi.error,
        fom_seconds=comparison.fom_seconds,
        rows=rows,
        reference_method=reference.method,
        fom_readings=comparison.fom_readings,
        fom_accuracy=window_accuracy(study, [{}], in_window[None]),
        fom_prices=comparison.fom_prices,
        price_errors=[None if detail is None else detail.price_errors for detail in comparison.details],
        online_readings=[None if detail is None else detail.online_readings for detail in comparison.details],
    )
    if not summary.fom_error <= _WORTH_A_WARNING:
        warn_caller(
            f"{study.name}: the full model gives {summary.fom_price:.6g} and the exact price is {reference.value:.6g}. "
            f"Raise {'' if study.is_american else 'degree, '}cells or steps in [fom]."
        )
    basis = fit_pod(comparison.run.snapshots, inner_product=mass)
    return Outcome(summary, probe, replace(comparison, rows=rows), basis)


def _replay_european(study: Study, methods: Mapping[str, Reducer], advance: Advance) -> _Replay:
    full = discretise(study.option, study.model, study.market, study.elements)
    output = full.probe(study.market.spot, study.model.v0)
    comparison = compare(
        full.system, study.times, reducers=methods, max_modes=study.max_modes, output=output, progress=advance
    )
    return _Replay(comparison, full.probe, full.system.mass)


@one_thread()
def _replay_american(study: Study, methods: Mapping[str, Reducer], advance: Advance) -> _Replay:
    advance("full model")
    full = parametrise_american(study.option, study.model, study.market, {}, study.grid)
    full.system.solve()  # the first call loads the compiled loops
    snapshots, fom_readings = timed_solve(full.system.solve)
    output = full.probe(study.market.spot, study.model.v0).toarray().ravel()
    run = Run(None, study.times, snapshots, output, study.max_modes)
    mass = full.system.linear.mass
    return _Replay(replay(run, mass, fom_readings, methods, advance), full.probe, mass)


def _rows(study: Study, comparison: Comparison, window: Operator, exact: float) -> list[dict[str, Any]]:
    final = comparison.run.snapshots[:, -1]
    scale = study.option.payoff.scale
    rows = []
    for row, state in zip(comparison.rows, comparison.final_states):
        if state is not None:
            row = row | {
                "exact_error": relative_error(row["price"], exact),
                "window_error": float(np.abs(window @ (state - final)).max() / scale),
                "worst_price_error": row["worst_price_error"] / scale,
            }
        rows.append({name: row.get(name) for name in STUDY_COLUMNS})
    return rows


def with_prediction(summary: Summary, predictors: Mapping[str, predicting.Reducer], advance: Advance) -> Summary:
    """By the study's methods and a user's own `predictors`. Errors come out over the strike."""
    study = summary.study.predicting
    asked = study.predict
    assert asked is not None
    inputs = (study.option, study.model, study.market, asked.box)
    full: Any = parametrise_american(*inputs, study.grid) if study.is_american else parametrise(*inputs, study.elements)
    scale = study.option.payoff.scale
    window = full.probe(*study.window())
    found = predict(
        full.system,
        study.times,
        reducers={**{name: name for name in asked.methods}, **predictors},
        training=asked.training,
        testing=asked.testing,
        max_modes=asked.max_modes,
        inner_product=full.inner_product,
        output=full.probe(study.market.spot, study.model.v0) / scale,
        window=window / scale,
        seed=asked.seed,
        progress=advance,
    )
    advance("reference")
    accuracy = window_accuracy(study, found.test_parameters, (window @ found.test_states).T)
    if not accuracy.error <= _WORTH_A_WARNING_IN_WINDOW:
        remedy = "more cells or steps" if study.is_american else 'elements = "tensor" and a fitted domain'
        warn_caller(
            f"{study.name}: at the test points the full model is up to {accuracy.error:.1e} of {unit_name(study)} from "
            f"the exact price, and the reduced models learn that error. Give the prediction a finer one in "
            f"[predict.fom], such as with {remedy}."
        )
    prediction = Predicted(found.rows, found.fom_seconds)
    return replace(summary, prediction=prediction, predicting_accuracy=accuracy, predicting_dofs=len(found.test_states))
