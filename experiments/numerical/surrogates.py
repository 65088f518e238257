"""Every parametric reducer beside the full models, on the same draws."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from experiments.numerical.measures import largest, rms
from experiments.numerical.notebook import Notebook
from experiments.reference import Inputs
from experiments.report.axes import log_axis
from experiments.report.figures import label, look
from experiments.timing import median_seconds, timed
from experiments.training.specs import read_spec, train_in_memory
from fom import American, Barrier, Call, European, Heston, Market, Option, Put, Result, price
from rom import Spec

_FIXED = "pod-kernel, fixed coordinates"
_RIVALS = {
    "european": ("pod-galerkin", "pod-kernel", "dmd", "neural"),
    "down-and-out-call": ("pod-galerkin", "pod-kernel", "dmd"),
    "american-put": ("pod-kernel", _FIXED, "dmd"),
}
_FULL = {"european": ("fourier", "fem", "adi"), "down-and-out-call": ("fem", "adi"), "american-put": ("adi",)}
_FULL_TOL = 1e-4
# For the true prices: well below the reducers' errors. A European option takes Fourier's default.
_TRUE_TOL = {"down-and-out-call": 2e-6, "american-put": 2e-5}
_SOLVES = 1024  # for each reducer: as many as lets all of them train in a quarter of an hour
_SPOTS = 25
_MATURITIES = 8
_PRICES = _SPOTS * _MATURITIES
_TIMED_SURFACES = 15  # enough for a median, as the full models are slow
_SEED = 2026


def _reducer(rival: str) -> str:
    return "pod-kernel" if rival == _FIXED else rival


def _surface(spec: Spec, rng: np.random.Generator) -> Inputs:
    """Some spots at each of some maturities, for one parameter set, with a strike of 1."""
    drawn = {name: rng.uniform(*ends) for name, ends in spec.box.items()}
    spots = rng.uniform(max(spec.box["spot"][0], drawn.get("barrier", 0)), spec.box["spot"][1], _SPOTS)
    option = Option(
        Call(1.0) if "barrier" in drawn else Put(1.0),
        rng.uniform(spec.box["maturity"][0], spec.box["maturity"][1], (_MATURITIES, 1)),
        American() if spec.contract == "american-put" else European(),
        Barrier(drawn["barrier"]) if "barrier" in drawn else None,
    )
    model = Heston(*(drawn[field.name] for field in fields(Heston)))
    return option, model, Market(spots, drawn["rate"], drawn["dividend"])


def _measure(pricer: Callable[..., Result], surfaces: list[Inputs], exact: np.ndarray) -> dict[str, float]:
    misses = np.array([pricer(*inputs).value for inputs in surfaces]) - exact
    seconds = [median_seconds(partial(pricer, *inputs), 3) for inputs in surfaces[:_TIMED_SURFACES]]
    return {
        "rms_error": rms(misses),
        "largest_error": largest(misses),
        "online_seconds": float(np.median(seconds)),
    }


def _contract_rows(notebook: Notebook, contract: str) -> list[dict[str, Any]]:
    built_in = read_spec(contract)
    rng = np.random.default_rng(_SEED)
    surfaces = [_surface(built_in, rng) for _ in range(notebook.size(60, 2))]
    tol = None if contract == "european" else notebook.size(_TRUE_TOL[contract], 1e-3)
    exact = np.array([price(*inputs, tol=tol).value for inputs in notebook.each(f"{contract}: true prices", surfaces)])
    full: list[dict[str, Any]] = [
        {"method": method, **_measure(partial(price, method=method, tol=_FULL_TOL), surfaces, exact)}
        for method in _FULL[contract]
    ]
    rows = []
    fastest = min(row["online_seconds"] for row in full)
    for name in _RIVALS[contract]:
        options = {"follow_boundary": False} if name == _FIXED else {}
        samples = 0 if name == "neural" else _SOLVES  # 0 leaves the network its own number
        spec = replace(built_in, reducer=_reducer(name), samples=samples, options=options, validation_draws=20)

        def progress(stage: str, fraction: float, name: str = name) -> None:
            notebook.progress(f"{contract}, {name}: {stage}", fraction)

        model, offline = timed(partial(train_in_memory, spec, notebook.quick, progress))
        row: dict[str, Any] = {"method": name, **_measure(model.price, surfaces, exact), "offline_seconds": offline}
        saved = fastest - row["online_seconds"]
        rows.append(row | {"pays_after": int(offline / saved) + 1 if saved > 0 else "never"})
    return [{"contract": contract, **row} for row in rows + full]


def run(notebook: Notebook) -> None:
    tables = {contract: _contract_rows(notebook, contract) for contract in _RIVALS}
    notebook.say(
        "Errors are over the strike, on the same fresh draws from the standard box, "
        f"each a surface of {_PRICES} prices. "
        f"`online_seconds` is for one surface in one call; the full models aim at {_FULL_TOL:g}. `offline_seconds` "
        f"is training on all cores, with a short validation. Each reducer but the network gets {_SOLVES:,} solves. "
        "`pays_after` is the number of surfaces after which "
        "that has been saved against the fastest full model."
    )
    notebook.table("surrogates", [row for rows in tables.values() for row in rows])
    for contract, rows in tables.items():
        fastest, best = (min(rows, key=lambda row: row[key])["method"] for key in ("online_seconds", "rms_error"))
        notebook.say(f"For {contract}, the fastest is {fastest} and the most accurate is {best}.")
    with notebook.figure("error_against_time", 1, len(tables), sharey=True) as panels:
        for axes, (contract, rows) in zip(panels, tables.items()):
            for row in rows:
                style = look(_reducer(row["method"])) | {"label": row["method"]}
                style["markerfacecolor"] = style["color"] if row["method"] == _FIXED else "none"
                axes.loglog(row["online_seconds"], row["rms_error"], ls="", ms=8, **style)
            label(axes, f"seconds for {_PRICES} prices", "rms error over the strike", contract)
            log_axis(axes, "x")
