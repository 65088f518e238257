"""How each parameter moves the implied-vol smile."""

from dataclasses import replace
from typing import Any

import numpy as np

from experiments.numerical.measures import column
from experiments.numerical.notebook import Notebook
from experiments.report.figures import label
from fom import Call, Heston, Market, Option, implied_vol, price

_BASE = Heston(v0=0.04, kappa=2.0, theta=0.06, sigma=0.5, rho=-0.5)
_TOL = 1e-13  # far from the money, a vol magnifies the error of its price
_VALUES = {
    "v0": (0.01, 0.04, 0.09),
    "kappa": (0.5, 2.0, 8.0),
    "theta": (0.02, 0.06, 0.12),
    "sigma": (0.1, 0.5, 1.0),
    "rho": (-0.9, -0.5, 0.0, 0.5),
    "premium": (-1.0, 0.0, 2.0),
}


def _vols(name: str, value: float, strikes: np.ndarray) -> np.ndarray:
    """In percent, with one parameter moved to this value."""
    if name == "premium":
        model = Heston.with_risk_premium(**vars(_BASE), premium=value)
    else:
        model = replace(_BASE, **{name: value})
    option = Option(Call(strikes), maturity=0.5)
    market = Market(spot=100.0)
    return 100 * implied_vol(price(option, model, market, tol=_TOL), option, market)


def run(notebook: Notebook) -> None:
    rows: list[dict[str, Any]] = []
    for name, values in _VALUES.items():
        for value in values:
            low, level, high = _vols(name, value, np.array([90.0, 100.0, 110.0])).tolist()
            measures = {"level": level, "skew": high - low, "curvature": high + low - 2 * level}
            rows.append({"parameter": name, "value": value, **measures})
    notebook.say(
        f"Half a year, a spot of 100 and no rates, with one parameter at a time moved from {_BASE}. In vol points, "
        "`level` is the vol at 100, `skew` is that at 110 less that at 90, and `curvature` is their sum less twice "
        "the level. A premium λ takes κ to κ + λ and θ to κθ / (κ + λ)."
    )
    notebook.table("smile", rows)
    for shape in ("level", "skew", "curvature"):
        ranges = {name: np.ptp(column(rows, shape, parameter=name)) for name in _VALUES}
        most = max(ranges, key=ranges.__getitem__)
        notebook.say(f"Over these ranges, {most} moves the {shape} most: by {ranges[most]:.2g} points.")
    strikes = np.linspace(70, 130, notebook.size(61, 7))
    with notebook.figure("smiles", 2, 3, sharey=True) as panels:
        for axes, (name, values) in zip(panels, _VALUES.items()):
            for value in values:
                axes.plot(strikes, _vols(name, value, strikes), label=f"{name} = {value:g}")
            label(axes, "strike", "implied vol, %")
