"""A study's figures over spot and variance: the price, the errors and the modes."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.report.axes import scientific, title
from experiments.report.figures import Layout, figure, literal
from experiments.studies.measuring import OK
from experiments.studies.outcome import Outcome
from experiments.studies.published import plotted_rows
from experiments.studies.report.names import PRICE_ONLY, PRICE_ONLY_REMARK, counted, method_name, unit_name
from experiments.studies.study import Study
from fom.support.arrays import Matrix, Vector

_SPOT = "spot $S$"
_VARIANCE = "variance $v$"
_KINK_MARGIN = 1.3  # the factor in the spot by which a view reaches past each kink
_LEAST_VARIANCES = 0.1  # the share of the domain that is shown where v0 = 0 leaves the window no height
_SURFACE_POINTS = (41, 17)  # along the spot and the variance, as are the next two
_MODE_POINTS = (81, 41)
_DOMAIN_POINTS = (193, 97)
_MODES_SHOWN = 3
_MOST_COLUMNS = 3
_SURFACE = Layout(width=5.2, height=4.0, left=0.2, right=0.0, top=0.1, bottom=0.15)
_MAPS = Layout(width=1.85, height=1.6, left=0.7, right=1.1, top=0.8, across=0.25, down=0.55)
_BAR_TICKS = (-1, -0.25, 0, 0.25, 1)
_BAR_GAP = 0.15  # in inches, as is the width
_BAR_WIDTH = 0.12


class _View(NamedTuple):
    """Points to sample at, evenly spaced in `across`, which is the spot or a function of it."""

    spots: Vector
    variances: Vector
    across: Vector
    across_label: str

    def sample(self, outcome: Outcome, states: Sequence[Vector]) -> list[Matrix]:
        probe = outcome.probe(*np.meshgrid(self.spots, self.variances))
        return [(probe @ state).reshape(len(self.variances), len(self.spots)) for state in states]


def _window(study: Study) -> _View:
    spot_grid, variance_grid = study.window()
    spots = spot_grid[0]
    variances = variance_grid[:, 0]
    if np.ptp(variances) == 0:
        variances = variances + np.linspace(0, _LEAST_VARIANCES * study.variance_range[1], len(variances))
    return _View(spots, variances, spots, _SPOT)


def contract_view(study: Study, points: tuple[int, int]) -> _View:
    """The window, widened to the payoff's kinks and to any barrier."""
    window = _window(study)
    barrier = study.option.barrier
    kinks = np.array([kink.strike for kink in study.option.payoff.legs().kinks])
    barriers = [] if barrier is None else [end for end in barrier.ends if 0 < end < math.inf]
    held = np.clip([*window.spots, *kinks / _KINK_MARGIN, *kinks * _KINK_MARGIN, *barriers], *study.spot_range)
    spot_points, variance_points = points
    spots = np.linspace(held.min(), held.max(), spot_points)
    return _View(spots, np.linspace(window.variances[0], window.variances[-1], variance_points), spots, _SPOT)


def _domain(study: Study) -> _View:
    spot_points, variance_points = _DOMAIN_POINTS
    spots = np.geomspace(*study.spot_range, spot_points)
    variances = np.linspace(*study.variance_range, variance_points)
    return _View(spots, variances, np.log(spots / study.strike), r"$\ln(S/K)$")


def surface(outcome: Outcome, stem: Path) -> None:
    study = outcome.summary.study
    view = contract_view(study, _SURFACE_POINTS)
    (prices,) = view.sample(outcome, [outcome.comparison.run.snapshots[:, -1]])
    with figure(stem, layout=_SURFACE, subplot_kw={"projection": "3d"}) as (axes,):
        grid = np.meshgrid(view.spots, view.variances)
        axes.plot_surface(*grid, prices, cmap="viridis", linewidth=0, antialiased=False)
        # From the side on which the price is low, so that the surface does not hide itself.
        rises = prices[:, -1].mean() > prices[:, 0].mean()
        axes.view_init(elev=24, azim=-120 if rises else -60)
        axes.set_box_aspect(None, zoom=0.92)
        axes.locator_params(nbins=4)
        axes.locator_params(axis="y", nbins=3)
        axes.set(xlabel=_SPOT, ylabel=_VARIANCE)
        axes.zaxis.set_rotate_label(False)  # or it stands on its head in one of the two views
        axes.set_zlabel("price $u$", rotation=90)
        title(axes, f"{study.name}: replay, the full model's price at a maturity of {study.option.maturity:g}")


def window_errors(outcome: Outcome, stem: Path) -> None:
    _errors(outcome, stem, outcome.summary.headline(), _window(outcome.summary.study), "in the window")


def domain_errors(outcome: Outcome, stem: Path) -> None:
    summary = outcome.summary
    _errors(outcome, stem, plotted_rows(summary) or summary.headline(), _domain(summary.study), "over the whole domain")


def _errors(outcome: Outcome, stem: Path, rows: list[dict[str, Any]], view: _View, where: str) -> None:
    summary = outcome.summary
    comparison = outcome.comparison
    rows = [row for row in rows if row["status"] == OK]
    final = comparison.run.snapshots[:, -1]
    scale = summary.study.option.payoff.scale
    fields = view.sample(outcome, [(comparison.final_states[summary.place(row)] - final) / scale for row in rows])
    headings = []
    for row, field in zip(rows, fields):
        remark = PRICE_ONLY_REMARK if row["method"] == PRICE_ONLY else ""
        headings.append(
            f"{method_name(row['method'])}, {counted(row['modes'], 'mode')}\n"
            f"max {scientific(np.abs(field).max())}{remark}"
        )
    heading = (
        f"replay error in today's price {where}, in units of {unit_name(summary.study)}"
        if rows
        else "no method gave a model"
    )
    _maps(stem, view, fields, headings, f"{summary.study.name}: {heading}", "$u_r - u$, over the panel's max")


def modes(outcome: Outcome, stem: Path) -> None:
    study = outcome.summary.study
    basis = outcome.basis
    view = contract_view(study, _MODE_POINTS)
    fields = view.sample(outcome, list(basis.modes.T[:_MODES_SHOWN]))
    shares = basis.singular_values / basis.singular_values[0]
    headings = [f"mode {index + 1}\nsingular value {scientific(shares[index])}" for index in range(len(fields))]
    heading = f"{study.name}: the leading POD modes near the strike, with singular values over the first"
    _maps(stem, view, fields, headings, heading, "mode, over the panel's max")


def _maps(stem: Path, view: _View, fields: list[Matrix], headings: list[str], heading: str, bar_label: str) -> None:
    """Signed fields. Their sizes differ by orders, so each is scaled to its own largest value."""
    rows = max(1, math.ceil(len(fields) / _MOST_COLUMNS))
    columns = max(1, math.ceil(len(fields) / rows))
    # Fewer panels are wider, so that the title fits.
    layout = _MAPS._replace(width=_MAPS.width * _MOST_COLUMNS / columns)
    extent = (view.across[0], view.across[-1], view.variances[0], view.variances[-1])
    with figure(stem, rows, columns, layout=layout) as panels:
        title(panels[0], heading)
        for axes in panels[len(fields) :]:
            axes.set_visible(False)
        for index, (axes, field, text) in enumerate(zip(panels, fields, headings)):
            scaled = field / (np.abs(field).max() or 1.0)
            shades = _shade(scaled)
            options = {"origin": "lower", "aspect": "auto", "interpolation": "bilinear", "interpolation_stage": "data"}
            image = axes.imshow(shades, cmap="RdBu_r", vmin=-1, vmax=1, extent=extent, **options)
            axes.grid(False)
            axes.locator_params(nbins=3)
            axes.set_title(literal(text), fontsize="small", y=1)  # a given y spares the search for one
            if index + columns >= len(fields):
                axes.set_xlabel(view.across_label)
            else:
                axes.set_xticks([])
            if index % columns == 0:
                axes.set_ylabel(_VARIANCE)
            else:
                axes.set_yticks([])
        if fields:
            _colour_bar(image, layout, bar_label)


def _shade(share: Any) -> Any:
    """A signed square root, since a thin peak at a kink would otherwise leave the rest of its panel white."""
    return np.sign(share) * np.sqrt(np.abs(share))


def _colour_bar(image: Any, layout: Layout, text: str) -> None:
    canvas = image.figure
    width, height = canvas.get_size_inches()
    left = width - layout.right + _BAR_GAP
    tall = height - layout.top - layout.bottom
    bar = canvas.add_axes((left / width, layout.bottom / height, _BAR_WIDTH / width, tall / height))
    scale = canvas.colorbar(image, cax=bar)
    scale.set_ticks(_shade(np.array(_BAR_TICKS)), labels=[f"{tick:g}".replace("-", "−") for tick in _BAR_TICKS])
    scale.set_label(text, fontsize="small")
