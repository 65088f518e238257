"""The files of one study."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io.files import FORMAT, json_text, write_csv, write_text
from experiments.studies.outcome import Outcome, Summary
from experiments.studies.report import study_latex
from fom.support.release import VERSION
from fom.support.storage import whole_file

_LIBRARIES = ("numpy", "scipy", "scikit-fem", "pydmd", "numba")


def write_tables(summary: Summary, folder: Path) -> None:
    write_csv(folder / "errors.csv", summary.rows)
    write_text(folder / "speedup.tex", study_latex.replay_table(summary))
    if summary.prediction is not None:
        write_csv(folder / "prediction.csv", summary.prediction.rows)
        write_text(folder / "prediction.tex", study_latex.prediction_table(summary))
    content = {
        "name": summary.study.name,
        "dofs": summary.dofs,
        "steps": summary.study.steps,
        "fom_price": summary.fom_price,
        "reference_price": summary.reference_price,
        "adi_price": summary.adi_price,
        "adi_error": summary.adi_error,
        "fom_seconds": summary.fom_seconds,
        "fom_window_error": summary.fom_window_error,
        "settings": summary.study.settings(),
        "versions": {
            "python": platform.python_version(),
            "heston-rom": VERSION,
            **{name: version(name) for name in _LIBRARIES},
        },
    }
    write_text(folder / "summary.json", json_text(content))


def export_arrays(outcome: Outcome, folder: Path) -> None:
    """Early exercise has no linear system, and so no matrices but the output."""
    run = outcome.comparison.run
    snapshots: dict[str, Any] = {"snapshots": run.snapshots, "times": run.times}
    matrices: dict[str, Any] = {"output": run.output}
    if (system := run.system) is not None:
        snapshots["initial"] = system.initial
        matrices["load"] = np.zeros_like(run.snapshots) if system.load is None else system.load.at(run.times)
        for name in ("mass", "stiffness"):
            matrix = getattr(system, name)
            matrices |= {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}
    bases: dict[str, Any] = {f"{name}_modes": model.modes for name, model in outcome.comparison.largest.items()}
    bases["singular_values"] = outcome.basis.singular_values
    for name, arrays in {"snapshots": snapshots, "matrices": matrices, "bases": bases}.items():
        with whole_file(folder / f"{name}.npz") as file:
            save = np.savez_compressed if name == "matrices" else np.savez  # dense arrays hardly compress
            save(file, format=FORMAT, **arrays)
