"""Every parametric reducer beside the full models, on the same draws."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from experiments.numerical.notebook import Notebook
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
_SOLVES = 1024


def _surface(spec: Spec, rng: np.random.Generator) -> tuple[Option, Heston, Market]:
    """25 spots at each of 8 maturities, for one parameter set, with a strike of 1."""
    drawn = {name: rng.uniform(*ends) for name, ends in spec.box.items()}
    spots = rng.uniform(max(spec.box["spot"][0], drawn.get("barrier", 0)), spec.box["spot"][1], 25)
    option = Option(
        Call(1.0) if "barrier" in drawn else Put(1.0),
        rng.uniform(spec.box["maturity"][0], spec.box["maturity"][1], (8, 1)),
        American() if spec.contract == "american-put" else European(),
        Barrier(drawn["barrier"]) if "barrier" in drawn else None,
    )
    model = Heston(*(drawn[field.name] for field in fields(Heston)))
    return option, model, Market(spots, drawn["rate"], drawn["dividend"])


def _measure(pricer: Callable[..., Result], surfaces: list[Any], exact: np.ndarray) -> dict[str, float]:
    misses = np.array([pricer(*inputs).value for inputs in surfaces]) - exact
    seconds = [median_seconds(partial(pricer, *inputs), 3) for inputs in surfaces[:15]]
    return {
        "rms_error": float(np.sqrt(np.mean(misses**2))),
        "largest_error": float(np.abs(misses).max()),
        "online_seconds": float(np.median(seconds)),
    }


def _contract_rows(notebook: Notebook, contract: str) -> list[dict[str, Any]]:
    built_in = read_spec(contract)
    rng = np.random.default_rng(2026)
    surfaces = [_surface(built_in, rng) for _ in range(notebook.size(60, 2))]
    tol = None if contract == "european" else notebook.size(2e-5 if contract == "american-put" else 2e-6, 1e-3)
    exact = np.array(
        [partial(price, tol=tol)(*inputs).value for inputs in notebook.each(f"{contract}: true prices", surfaces)]
    )
    full: list[dict[str, Any]] = [
        {"method": method, **_measure(partial(price, method=method, tol=_FULL_TOL), surfaces, exact)}
        for method in _FULL[contract]
    ]
    rows, fastest = [], min(row["online_seconds"] for row in full)
    for name in _RIVALS[contract]:
        options = {"follow_boundary": False} if name == _FIXED else {}
        samples = 0 if name == "neural" else _SOLVES
        spec = replace(built_in, reducer=name.split(",")[0], samples=samples, options=options, validation_draws=20)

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
        "Errors are over the strike, on the same fresh draws from the standard box, each a surface of 200 prices. "
        f"`online_seconds` is for one surface in one call; the full models aim at {_FULL_TOL:g}. `offline_seconds` "
        f"is training on all cores, with a short validation. Each reducer but the network gets {_SOLVES:,} solves, "
        "a third of the built-in American model's. `pays_after` is the number of surfaces after which "
        "that has been saved against the fastest full model."
    )
    notebook.table("surrogates", [row for rows in tables.values() for row in rows])
    for contract, rows in tables.items():
        fastest, best = (min(rows, key=lambda row: row[key])["method"] for key in ("online_seconds", "rms_error"))
        notebook.say(f"For {contract}, the fastest is {fastest} and the most accurate is {best}.")
    with notebook.figure("error_against_time", 1, len(tables), sharey=True) as panels:
        for axes, (contract, rows) in zip(panels, tables.items()):
            for row in rows:
                style = look(row["method"].split(",")[0]) | {"label": row["method"]}
                style["markerfacecolor"] = style["color"] if row["method"] == _FIXED else "none"
                axes.loglog(row["online_seconds"], row["rms_error"], ls="", ms=8, **style)
            label(axes, "seconds for 200 prices", "rms error over the strike", contract)
