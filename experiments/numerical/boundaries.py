"""The cost of a truncated domain under each set of far conditions."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from experiments.numerical.measures import HESTON_CONDITIONS, by_fourier, column, explicit_steps, largest, verdict
from experiments.numerical.notebook import Notebook
from experiments.reference import reference_case
from experiments.report.figures import label
from fom import FiniteDifferences, solve_fd


class _Domain(NamedTuple):
    highest_spot: int
    highest_variance: float

    def __str__(self) -> str:
        return f"[0, {self.highest_spot}] x [0, {self.highest_variance:g}]"


_CASE = "case-1"
_HESTON = "Heston"
_PROPOSAL = "Vu et al."
_CONDITIONS: dict[str, dict[str, Any]] = {
    _HESTON: HESTON_CONDITIONS,
    _PROPOSAL: {"far_slope": 0.9, "far_variance": "flat"},
    "linear (the default)": {},
}
_SMALL = _Domain(200, 1.0)
_PROPOSED = _Domain(225, 1.2)
_LARGE = _Domain(300, 1.2)
_WIDER = (_Domain(400, 1.5), _Domain(600, 2.0), _Domain(800, 3.0))
# The published cells, and the part of the domain on which errors are taken.
_SPOT_CELL = 5
_VARIANCE_CELL = 0.05
_SPOTS, _VARIANCES = np.meshgrid(np.linspace(5, 200, 40), np.linspace(0, 0.5, 11))
_TEXTBOOK_EXPLICIT = FiniteDifferences(scheme="explicit", upwind=False, averaging=False, damping=0)
_GRADED_SPOTS = (1, 3000)  # so wide that no far condition matters


def run(notebook: Notebook) -> None:
    domains = notebook.size((_SMALL, _PROPOSED, _LARGE, *_WIDER), (_SMALL, _PROPOSED, _LARGE))
    exact = by_fourier(reference_case(_CASE).inputs, _SPOTS, _VARIANCES).value
    adi = FiniteDifferences(steps=notebook.size(400, 30))
    by_adi = [row for domain in notebook.each("ADI", domains) for row in _rows(adi, domain, exact)]
    by_explicit = [
        row for domain in notebook.each("explicit", domains) for row in _rows(_TEXTBOOK_EXPLICIT, domain, exact)
    ]

    notebook.say(
        f"`{_CASE}`, with a strike of 100, on uniform cells of {_SPOT_CELL} in the spot "
        f"and {_VARIANCE_CELL} in the variance. "
        f"`largest_error` is over spots up to {_SPOTS.max():g} and variances up to {_VARIANCES.max():g}. Heston's "
        "conditions are a slope of 1 at the highest spot, and the spot itself at the highest variance. Vu et al. "
        "propose a slope of 0.9 and a price that is flat in the variance, to allow a small domain. The default takes "
        "the price as linear at both.",
        "## ADI",
        f"Modified Craig-Sneyd with {adi.steps} steps.",
    )
    notebook.table("boundaries", by_adi)
    notebook.say(
        _on_the_proposal(by_adi),
        "## The explicit scheme",
        "The scheme that Vu et al. used, here with central differences, the payoff as it is and no damping. Each "
        "domain takes the fewest steps within the explicit bound.",
    )
    notebook.table("explicit", by_explicit)
    gap = largest(np.subtract(column(by_explicit, "largest_error"), column(by_adi, "largest_error")))
    steps = column(by_explicit, "steps")
    notebook.say(
        _on_the_proposal(by_explicit),
        f"It takes {min(steps):,} to {max(steps):,} steps, "
        f"and its largest errors differ from ADI's by at most {gap:.2g}.",
        "## Error against the domain",
        _on_a_graded_grid(exact),
    )
    with notebook.figure("error_against_domain", 1, 2, sharey=True) as panels:
        for axes, (title, rows) in zip(panels, {"modified Craig-Sneyd": by_adi, "explicit": by_explicit}.items()):
            for name, marker in zip(_CONDITIONS, "os^"):
                tops = column(rows, "highest_spot", conditions=name)
                axes.semilogy(tops, column(rows, "largest_error", conditions=name), marker=marker, label=name)
            label(axes, "highest spot; the highest variance grows with it", "largest error", title)


def _rows(scheme: FiniteDifferences, domain: _Domain, exact: np.ndarray) -> list[dict[str, Any]]:
    """One for each set of conditions."""
    inputs, at_spot, _ = reference_case(_CASE)
    _, model, market = inputs
    grid = replace(
        scheme,
        grid="uniform",
        spot_range=(0, domain.highest_spot),
        highest_variance=domain.highest_variance,
        spot_cells=domain.highest_spot // _SPOT_CELL,
        variance_cells=round(domain.highest_variance / _VARIANCE_CELL),
    )
    rows = []
    for name, conditions in _CONDITIONS.items():
        settings = replace(grid, **conditions)
        if settings.scheme == "explicit":
            settings = replace(settings, steps=explicit_steps(inputs, settings))
        surface = solve_fd(*inputs, settings)
        rows.append(
            {
                "conditions": name,
                **domain._asdict(),
                "largest_error": largest(surface.at(_SPOTS, _VARIANCES) - exact),
                "error_at_spot": abs(surface.at(market.spot, model.v0) - at_spot),
                "steps": settings.steps,
            }
        )
    return rows


def _on_the_proposal(rows: list[dict[str, Any]]) -> str:
    def error(conditions: str, domain: _Domain, name: str = "largest_error") -> float:
        (found,) = column(rows, name, conditions=conditions, **domain._asdict())
        return found

    proposed = error(_PROPOSAL, _PROPOSED)
    plain = error(_HESTON, _SMALL)
    return (
        f"The proposal on its own domain, {_PROPOSED}, is off by {proposed:.2g}, against {plain:.2g} for Heston's "
        f"conditions on {_SMALL} and {error(_HESTON, _LARGE):.2g} on {_LARGE}. Its authors report a gain, and this "
        f"run {verdict(proposed < plain)}. At the case's own spot and variance the first two errors are "
        f"{error(_PROPOSAL, _PROPOSED, 'error_at_spot'):.2g} and {error(_HESTON, _SMALL, 'error_at_spot'):.2g}."
    )


def _on_a_graded_grid(exact: np.ndarray) -> str:
    graded = FiniteDifferences(spot_range=_GRADED_SPOTS)
    surface = solve_fd(*reference_case(_CASE).inputs, graded)
    return (
        f"Where a curve levels off, the cells' own error has taken over. A graded grid of {graded.spot_cells} x "
        f"{graded.variance_cells} cells, up to a spot of {surface.spots[-1]:,.0f}, is off by "
        f"{largest(surface.at(_SPOTS, _VARIANCES) - exact):.2g}."
    )
