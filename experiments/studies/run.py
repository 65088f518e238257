"""Running a study, and writing its files."""

import platform
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io.files import json_text, writable_folder, write_csv, write_text
from experiments.report import study_figures, study_report
from experiments.studies.comparison import choose_reducers, compare, relative_error
from experiments.studies.outcome import Outcome, Summary, window
from experiments.studies.spec import BUILT_IN, Study, read_study
from fom.fem.discretise import discretise
from fom.pricing import price
from fom.support.caller import warn_caller
from fom.support.storage import whole_file
from rom.pod import fit_pod
from rom.reducers import Reducer

COLUMNS = (
    "method",
    "modes",
    "price",
    "price_error",
    "exact_error",
    "frobenius_error",
    "l2_error",
    "window_error",
    "offline_seconds",
    "online_seconds",
    "speedup",
    "field_seconds",
    "field_speedup",
    "status",
)
_LIBRARIES = ("heston-rom", "numpy", "scipy", "scikit-fem", "pydmd", "numba")
_WORTH_A_WARNING = 0.015


def run_studies(
    studies: Iterable[str | Path] = BUILT_IN,
    out: str | Path = "results",
    *,
    reducers: Mapping[str, Reducer] | None = None,
    export: bool = False,
    progress: Callable[[str, float], None] = lambda label, fraction: None,
) -> list[Summary]:
    """What `heston-rom compare` does.

    `studies` are TOML files or built-in names, and `out` is the folder for their results.
    `reducers` adds your own to each study's methods. `export` also saves snapshots, matrices and bases.
    `progress` is told each stage and the fraction done.
    """
    chosen = [read_study(source) for source in ([studies] if isinstance(studies, str | Path) else studies)]
    names = [study.name.casefold() for study in chosen]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"Two studies have the name {name!r}, but each needs its own folder. Rename one.")
    out = writable_folder(Path(out))
    folders = [writable_folder(out / study.name) for study in chosen]

    summaries = []
    for index, (study, folder) in enumerate(zip(chosen, folders)):
        methods = choose_reducers(study.methods, study.amplitudes) | dict(reducers or {})
        stages = ["full model", *methods, "figures"]

        def advance(stage: str, index: int = index, stages: list[str] = stages) -> None:
            progress(f"{chosen[index].name}: {stage}", (index + stages.index(stage) / len(stages)) / len(chosen))

        summaries.append(_write(_solve(study, methods, advance), folder, export, advance))
    write_text(out / "report.md", study_report.markdown(summaries))
    return summaries


def _solve(study: Study, methods: Mapping[str, Reducer], advance: Callable[[str], None]) -> Outcome:
    option, model, market = study.option, study.model, study.market
    full = discretise(option, model, market, study.elements)
    output = full.probe(market.spot, model.v0)
    comparison = compare(
        full.system, study.times, reducers=methods, max_modes=study.max_modes, output=output, progress=advance
    )
    exact, adi = price(option, model, market, "fourier").value, price(option, model, market, "adi")
    in_window, final = full.probe(*window(study)), comparison.run.snapshots[:, -1]
    rows = []
    for row, state in zip(comparison.rows, comparison.final_states):
        if state is not None:
            row = row | {
                "exact_error": relative_error(row["price"], exact),
                "window_error": float(np.abs(in_window @ (state - final)).max() / option.payoff.scale),
            }
        rows.append({name: row.get(name) for name in COLUMNS})
    summary = Summary(
        study, full.system.dofs, comparison.fom_price, exact, adi.value, adi.error, comparison.fom_seconds, rows
    )
    if not summary.fom_error <= _WORTH_A_WARNING:
        warn_caller(
            f"{study.name}: the full model gives {summary.fom_price:.6g} and the exact price is {exact:.6g}. "
            "Raise degree, cells or steps in [fom]."
        )
    basis = fit_pod(comparison.run.snapshots, inner_product=full.system.mass)
    return Outcome(summary, full, replace(comparison, rows=rows), basis)


def _write(outcome: Outcome, folder: Path, export: bool, advance: Callable[[str], None]) -> Summary:
    advance("figures")
    summary = outcome.summary
    write_csv(folder / "errors.csv", summary.rows)
    write_text(folder / "speedup.tex", study_report.latex(summary))
    content = {
        "name": summary.study.name,
        "dofs": summary.dofs,
        "steps": summary.study.steps,
        "fom_price": summary.fom_price,
        "reference_price": summary.reference_price,
        "adi_price": summary.adi_price,
        "adi_error": summary.adi_error,
        "fom_seconds": summary.fom_seconds,
        "settings": summary.study.settings(),
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}},
    }
    write_text(folder / "summary.json", json_text(content))
    study_figures.draw_all(outcome, folder)
    if export:
        _export(outcome, folder)
    return summary


def _export(outcome: Outcome, folder: Path) -> None:
    run = outcome.comparison.run
    system, study = run.system, outcome.summary.study
    matrices: dict[str, Any] = {
        f"{name}_{part}": getattr(getattr(system, name), part)
        for name in ("mass", "stiffness")
        for part in ("data", "indices", "indptr")
    }
    matrices["load"] = np.zeros_like(run.snapshots) if system.load is None else system.load.at(run.times)
    matrices["output"] = outcome.full.probe(study.market.spot, study.model.v0).toarray()[0]
    bases: dict[str, Any] = {f"{name}_modes": model.modes for name, model in outcome.comparison.largest.items()}
    files = {
        "snapshots": {"snapshots": run.snapshots, "times": run.times, "initial": system.initial},
        "matrices": matrices,
        "bases": {"singular_values": outcome.basis.singular_values, **bases},
    }
    for name, arrays in files.items():
        with whole_file(folder / f"{name}.npz") as file:
            (np.savez_compressed if name == "matrices" else np.savez)(file, format=1, **arrays)
