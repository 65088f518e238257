"""The price, its Greeks and each ADI scheme's error, over spot and variance, and the grids that they come from."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from experiments.numerical.measures import ADI_SCHEMES, by_fourier, column, largest, quantities, rms
from experiments.numerical.notebook import Notebook
from experiments.reference import Inputs, reference_case
from experiments.report.axes import power_of_ten, scientific
from experiments.report.figures import Layout, label, look
from fom import FiniteDifferences, solve_fd

_CASE = "case-2"
_QUANTITIES = ("price", "delta", "gamma", "vega")
_GRIDS = {"uniform": "uniform", "graded": "sinh"}
# One domain for both grids: wide enough that its ends do not show, and no wider, which would starve the uniform one.
_DOMAIN = FiniteDifferences(spot_range=(0, 400), highest_variance=1.0)
_SHOWN_SPOTS = (50, 150)
_SHOWN_VARIANCES = (0.0, 0.25)
_STEPS = 20  # so few that the schemes differ
_MANY_STEPS = 2000  # leave only the grid's error

_SPOT = "spot"
_VARIANCE = "variance"
# In degrees. From these sides no surface hides itself, and gamma's ridge is not seen end on.
_AZIMUTHS = {"price": -120, "delta": -120, "gamma": -60, "vega": -120}
_ELEVATION = 28
_DECADES = 3  # of error that the colours tell apart, on each side of 0
_SURFACES = Layout(width=3.7, height=3.1, left=0.3, right=0.1, top=0.35, bottom=0.3, across=0.4, down=0.6)
_MAPS = Layout(width=2.0, height=1.8, left=0.75, right=1.15, top=0.55, across=0.42, down=0.65)
_MESHES = Layout(width=4.0, height=3.2, bottom=0.9)
_BAR_GAP = 0.15  # inches
_BAR_WIDTH = 0.12


class _Window(NamedTuple):
    """The points that are shown, and the exact quantities there. All have the shape (variances, spots)."""

    spots: np.ndarray
    variances: np.ndarray
    exact: dict[str, np.ndarray]


def run(notebook: Notebook) -> None:
    inputs = reference_case(_CASE).inputs
    option, model, _ = inputs
    spots, variances = np.meshgrid(
        np.linspace(*_SHOWN_SPOTS, notebook.size(101, 11)), np.linspace(*_SHOWN_VARIANCES, notebook.size(51, 5))
    )
    window = _Window(spots, variances, quantities(by_fourier(inputs, spots, variances, greeks=True)))
    cells = notebook.size(100, 24)
    coarse = replace(_DOMAIN, spot_cells=cells, variance_cells=cells // 2, steps=_STEPS)
    grids = {name: replace(coarse, grid=kind) for name, kind in _GRIDS.items()}
    notebook.say(
        f"`{_CASE}`: a call with a strike of {option.payoff.scale:g} and a maturity of {option.maturity:g}, under "
        f"{model}. Errors are against the Fourier integral, over spots from {spots.min():g} to {spots.max():g} and "
        f"variances from {variances.min():g} to {variances.max():g}."
    )
    _greeks(notebook, inputs, window)
    _meshes(notebook, inputs, grids)
    _errors(notebook, inputs, window, grids)


def _greeks(notebook: Notebook, inputs: Inputs, window: _Window) -> None:
    cells = notebook.size(400, 24)
    settings = replace(_DOMAIN, spot_cells=cells, variance_cells=cells // 2, steps=cells // 2)
    surface = solve_fd(*inputs, settings)
    found = {name: surface.at(window.spots, window.variances, name) for name in _QUANTITIES}
    notebook.say(
        "## The price and its Greeks",
        f"From one solve by modified Craig-Sneyd, on {cells} x {settings.variance_cells} graded cells with "
        f"{settings.steps} steps. Vega is by the root of the variance.",
    )
    with notebook.figure("price_and_greeks", 2, 2, layout=_SURFACES, subplot_kw={"projection": "3d"}) as panels:
        for axes, (name, values) in zip(panels, found.items()):
            axes.plot_surface(
                window.spots, window.variances, values, cmap="viridis", linewidth=0, antialiased=False, rasterized=True
            )
            axes.view_init(elev=_ELEVATION, azim=_AZIMUTHS[name])
            axes.locator_params(nbins=4)
            label(axes, _SPOT, _VARIANCE, name, legend=False)

    rows: list[dict[str, Any]] = []
    for name, values in found.items():
        miss = values - window.exact[name]
        errors = {"largest_error": largest(miss), "relative_error": largest(miss) / largest(values)}
        rows.append({"quantity": name, "largest": largest(values), **errors, **_worst_place(window, miss)})
    notebook.table("greeks", rows)
    worst = max(rows, key=lambda row: row["relative_error"])
    notebook.say(
        f"Beside its own largest value, {worst['quantity']} is the least accurate: to {worst['relative_error']:.1e}."
    )
    notebook.table("price_and_greeks", _points(window, found), show=False)


def _meshes(notebook: Notebook, inputs: Inputs, grids: dict[str, FiniteDifferences]) -> None:
    option, model, market = inputs
    surfaces = {name: solve_fd(*inputs, settings) for name, settings in grids.items()}
    notebook.say(
        "## The grids",
        "Both have the same domain and the same number of cells. The graded one follows a sinh, towards the strike "
        "and a variance of 0.",
    )
    with notebook.figure("grids", 1, len(grids), layout=_MESHES) as panels:
        for axes, (name, surface) in zip(panels, surfaces.items()):
            spot_range = surface.spots[[0, -1]]
            variance_range = surface.variances[[0, -1]]
            axes.vlines(surface.spots, *variance_range, color="0.35", linewidth=0.3)
            axes.hlines(surface.variances, *spot_range, color="0.35", linewidth=0.3)
            shown = axes.fill_between(_SHOWN_SPOTS, *_SHOWN_VARIANCES, color=look("adi")["color"], alpha=0.25)
            (today,) = axes.plot(market.spot, model.v0, "o", color="black", markeredgecolor="white")
            axes.set(xlim=spot_range, ylim=variance_range)
            axes.grid(False)
            label(axes, _SPOT, _VARIANCE, f"{name}, {len(surface.spots) - 1} x {len(surface.variances) - 1} cells")
        names = ["where errors are taken", "today's spot and variance"]
        panels[0].figure.legend([shown, today], names, loc="lower center", ncols=len(names), frameon=False)
    rows = [
        {
            "grid": name,
            "cell_at_strike": _cell_at(surface.spots, option.payoff.scale),
            "widest_spot_cell": largest(np.diff(surface.spots)),
            "cell_at_zero_variance": _cell_at(surface.variances, 0.0),
            "widest_variance_cell": largest(np.diff(surface.variances)),
        }
        for name, surface in surfaces.items()
    ]
    notebook.table("grids", rows)


def _errors(notebook: Notebook, inputs: Inputs, window: _Window, grids: dict[str, FiniteDifferences]) -> None:
    def miss_of(settings: FiniteDifferences) -> np.ndarray:
        return solve_fd(*inputs, settings).at(window.spots, window.variances) - window.exact["price"]

    rows: list[dict[str, Any]] = []
    misses = {}
    for grid, settings in notebook.each("grids", list(grids.items())):
        in_space = miss_of(replace(settings, steps=_MANY_STEPS))
        for scheme in ADI_SCHEMES:
            miss = miss_of(replace(settings, scheme=scheme))
            misses[f"{scheme}, {grid}"] = miss
            rows.append(
                {
                    "grid": grid,
                    "scheme": scheme,
                    "largest_error": largest(miss),
                    **_worst_place(window, miss),
                    "rms_error": rms(miss),
                    "rms_error_in_space": rms(in_space),
                    "rms_error_in_time": rms(miss - in_space),
                }
            )
    notebook.say(
        "## Each scheme's error",
        f"On those grids, with {_STEPS} steps and each scheme's usual θ. Red is a price that is too high, and "
        "blue one that is too low, on one scale for all the panels. "
        f"The error in space is what {_MANY_STEPS:,} steps leave, and the error in time is the rest.",
    )
    with notebook.figure("errors", len(grids), len(ADI_SCHEMES), layout=_MAPS, sharex=True, sharey=True) as panels:
        _draw_errors(panels, window, misses)
    notebook.table("errors", rows)
    notebook.say(*(_on_the_schemes(grid, [row for row in rows if row["grid"] == grid]) for grid in grids))
    ratios = np.divide(column(rows, "largest_error", grid="uniform"), column(rows, "largest_error", grid="graded"))
    notebook.say(
        f"A scheme's largest error on the uniform grid is {ratios.min():.2g} to {ratios.max():.2g} "
        "times that on the graded one."
    )
    notebook.table("error_surfaces", _points(window, misses), show=False)


def _on_the_schemes(grid: str, rows: list[dict[str, Any]]) -> str:
    best, *_, worst = sorted(rows, key=lambda row: row["rms_error_in_time"])
    by_steps = [row["scheme"] for row in rows if row["rms_error_in_time"] > row["rms_error_in_space"]]
    return (
        f"On the {grid} grid the rms error in space is {best['rms_error_in_space']:.1e}. That in time runs from "
        f"{best['rms_error_in_time']:.1e} for {best['scheme']} to {worst['rms_error_in_time']:.1e} for "
        f"{worst['scheme']}, and is the larger of the two for {', '.join(by_steps) or 'no scheme'}."
    )


def _draw_errors(panels: Any, window: _Window, misses: dict[str, np.ndarray]) -> None:
    """The errors differ by orders, so the one scale is logarithmic on each side of a linear part around 0."""
    from matplotlib.colors import SymLogNorm

    top = int(np.ceil(np.log10(max(largest(miss) for miss in misses.values()))))
    exponents = range(top - _DECADES, top + 1)
    norm = SymLogNorm(10.0 ** exponents[0], linscale=0.5, vmin=-(10.0**top), vmax=10.0**top)
    for axes, (name, miss) in zip(panels, misses.items()):
        image = axes.imshow(
            miss,
            cmap="RdBu_r",
            norm=norm,
            extent=(*_SHOWN_SPOTS, *_SHOWN_VARIANCES),
            origin="lower",
            aspect="auto",
            interpolation="bilinear",
            interpolation_stage="data",
        )
        axes.grid(False)
        axes.locator_params(nbins=4)
        axes.set_title(f"{name}\nmax {scientific(largest(miss))}", fontsize="small", y=1)
        axes.set(xlabel=_SPOT, ylabel=_VARIANCE)
        axes.label_outer()

    canvas = image.figure
    width, height = canvas.get_size_inches()
    left = width - _MAPS.right + _BAR_GAP
    tall = height - _MAPS.top - _MAPS.bottom
    bar = canvas.add_axes((left / width, _MAPS.bottom / height, _BAR_WIDTH / width, tall / height))
    ticks = {0.0: "0"}
    for exponent in exponents:
        ticks[10.0**exponent] = power_of_ten(exponent)
        ticks[-(10.0**exponent)] = f"−{power_of_ten(exponent)}"
    scale = canvas.colorbar(image, cax=bar, label="price less the exact price")
    scale.set_ticks(list(ticks), labels=list(ticks.values()))
    scale.minorticks_off()


def _worst_place(window: _Window, miss: np.ndarray) -> dict[str, float]:
    worst = np.abs(miss).argmax()
    return {"at_spot": float(window.spots.flat[worst]), "at_variance": float(window.variances.flat[worst])}


def _cell_at(nodes: np.ndarray, point: float) -> float:
    after = np.searchsorted(nodes, point, side="right")
    return float(nodes[after] - nodes[after - 1])


def _points(window: _Window, fields: dict[str, np.ndarray]) -> list[dict[str, float]]:
    """A row for each point, with a column for each field."""
    columns = {"spot": window.spots, "variance": window.variances, **fields}
    return [dict(zip(columns, point)) for point in zip(*(values.ravel().tolist() for values in columns.values()))]
