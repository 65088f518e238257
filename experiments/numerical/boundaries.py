"""The cost of a truncated domain under each set of far conditions."""

from dataclasses import replace
from typing import Any

import numpy as np

from experiments.numerical.notebook import Notebook
from experiments.reference import reference_case
from experiments.report.figures import label
from fom import FiniteDifferences, price, solve_fd

_CONDITIONS: dict[str, dict[str, Any]] = {
    "Heston": {"far_slope": 1.0, "far_variance": "spot"},
    "Vu et al.": {"far_slope": 0.9, "far_variance": "flat"},
    "linear (the default)": {},
}
_DOMAINS = ((200, 1.0), (225, 1.2), (300, 1.2), (400, 1.5), (600, 2.0), (800, 3.0))


def run(notebook: Notebook) -> None:
    (option, model, market), at_spot, _ = reference_case("case-1")
    spots, variances = np.meshgrid(np.arange(5.0, 201, 5), np.linspace(0, 0.5, 11))
    exact = price(option, replace(model, v0=variances), replace(market, spot=spots)).value
    base = FiniteDifferences(grid="uniform", steps=notebook.size(400, 30))
    rows: list[dict[str, Any]] = []
    for top, highest in notebook.each("domains", notebook.size(_DOMAINS, _DOMAINS[:3])):
        grid = replace(base, spot_range=(0, top), highest_variance=highest)
        grid = replace(grid, spot_cells=top // 5, variance_cells=round(highest / 0.05))
        for name, conditions in _CONDITIONS.items():
            surface = solve_fd(option, model, market, replace(grid, **conditions))
            errors = {
                "largest_error": float(np.abs(surface.at(spots, variances) - exact).max()),
                "error_at_spot": abs(surface.at(market.spot, model.v0) - at_spot),
            }
            rows.append({"conditions": name, "highest_spot": top, "highest_variance": highest, **errors})
    fitted = solve_fd(option, model, replace(market, spot=200.0), FiniteDifferences(spot_range=(1, 3000)))
    fitted_error = np.abs(fitted.at(spots, variances) - exact).max()
    notebook.say(
        "`case-1`, with a strike of 100, on uniform cells of 5 in the spot and 0.05 in the variance. `largest_error` "
        "is over spots up to 200 and variances up to 0.5. Heston's conditions are a slope of 1 at the highest spot, "
        "and the spot itself at the highest variance. Vu et al. propose a slope of 0.9 and a price that is flat in "
        "the variance, to allow a small domain. The default takes the price as linear at both."
    )
    notebook.table("boundaries", rows)
    error = {(row["conditions"], row["highest_spot"]): row["largest_error"] for row in rows}
    theirs, plain = error["Vu et al.", 225], error["Heston", 200]
    notebook.say(
        f"The proposal on its own domain, [0, 225] x [0, 1.2], is off by {theirs:.2g}, against {plain:.2g} for "
        f"Heston's conditions on [0, 200] x [0, 1] and {error['Heston', 300]:.2g} on [0, 300] x [0, 1.2]. Its authors "
        f"report a gain, and this run {'agrees' if theirs < plain else 'disagrees'}.",
        "Where a curve levels off, the cells' own error has taken over. A graded grid of 128 x 64 cells, up to a spot "
        f"of 3,000, is off by {fitted_error:.2g}.",
    )
    with notebook.figure("error_against_domain") as (axes,):
        for name, marker in zip(_CONDITIONS, "os^"):
            own = [row for row in rows if row["conditions"] == name]
            axes.semilogy(
                *zip(*((row["highest_spot"], row["largest_error"]) for row in own)), marker=marker, label=name
            )
        label(axes, "highest spot; the highest variance grows with it", "largest error")
