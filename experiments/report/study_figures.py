"""The figures of one study."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from experiments.report.figures import figure, label, literal, look
from experiments.studies.measuring import OK
from experiments.studies.outcome import Outcome
from rom.snapshots import NOISE

_FLOOR = 1e-17  # a log axis cannot show an error of exactly 0


def _surface(outcome: Outcome, stem: Path) -> None:
    study = outcome.summary.study
    spots, variances = _spread_window(outcome)
    prices = outcome.probe(spots, variances) @ outcome.comparison.run.snapshots[:, -1]
    with figure(stem, subplot_kw={"projection": "3d"}) as (axes,):
        axes.plot_surface(spots, variances, prices.reshape(spots.shape), cmap="viridis", rcount=21, ccount=31)
        axes.view_init(elev=24, azim=-125)
        axes.set_box_aspect(None, zoom=0.88)
        axes.locator_params(nbins=5)
        axes.set_zlabel("price")
        label(axes, "spot", "variance", f"{study.name}: full model at maturity {study.option.maturity:g}")


def _spread_window(outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The window, which at v0 = 0 is a line, widened in variance where it has no width to draw."""
    study = outcome.summary.study
    spots, variances = study.window()
    if np.ptp(variances) == 0:
        variances = variances + np.linspace(0, 0.1 * study.variance_range[1], len(variances))[:, None]
    return spots, variances


def _singular_values(outcome: Outcome, stem: Path) -> None:
    values = outcome.basis.singular_values[: outcome.basis.rank + 10]
    with figure(stem) as (axes,):
        style = look("pod") | {"label": "snapshots, in the mass matrix's norm"}
        axes.semilogy(np.arange(1, len(values) + 1), np.maximum(values / values[0], _FLOOR), **style)
        axes.axhline(NOISE, color="grey", linestyle=":", label="rounding noise below")
        axes.xaxis.get_major_locator().set_params(integer=True)
        label(axes, "index", "singular value over the largest", outcome.summary.study.name)


def _errors(x: str, y: str, x_label: str, y_label: str, outcome: Outcome, stem: Path) -> None:
    with figure(stem) as (axes,):
        for method, rows in outcome.summary.measured().items():
            errors = np.maximum([row[y] for row in rows], _FLOOR)
            axes.semilogy([row[x] for row in rows], errors, linestyle="-" if x == "modes" else "", **look(method))
        if y == "price_error" and outcome.summary.fom_error > 0:
            axes.axhline(outcome.summary.fom_error, color="grey", linestyle="--", label="full model against exact")
        if x == "modes":
            axes.xaxis.get_major_locator().set_params(integer=True)
        else:
            axes.axvline(outcome.summary.fom_seconds, color="grey", linestyle="--", label="full model")
            axes.set_xscale("log")
        label(axes, x_label, y_label, outcome.summary.study.name)


def _error_fields(outcome: Outcome, stem: Path) -> None:
    from matplotlib.colors import LogNorm

    summary, comparison = outcome.summary, outcome.comparison
    spots, variances = _spread_window(outcome)
    probe = outcome.probe(spots, variances)
    rows = [row for row in summary.headline() if row["status"] == OK]
    if not rows:
        with figure(stem) as (axes,):
            label(axes, "spot", "variance", f"{summary.study.name}: no method gave a model")
        return
    states = [comparison.final_states[summary.rows.index(row)] - comparison.run.snapshots[:, -1] for row in rows]
    errors = np.abs([probe @ state for state in states]) / summary.study.option.payoff.scale + _FLOOR
    norm = LogNorm(errors.max() * 1e-5, errors.max(), clip=True)
    with figure(stem, (len(rows) + 1) // 2, min(len(rows), 2), sharex=True, sharey=True) as panels:
        for axes, row, error in zip(panels, rows, errors):
            image = axes.pcolormesh(spots, variances, error.reshape(spots.shape), norm=norm, rasterized=True)
            axes.grid(False)
            label(axes, "spot", "variance", f"{row['method']}, {row['modes']} modes")
        for axes in panels[len(rows) :]:
            axes.set_visible(False)
        panels[0].figure.colorbar(image, ax=panels, label="difference from the full model, over the strike")
        panels[0].figure.suptitle(literal(summary.study.name))


def _eigenvalues(outcome: Outcome, stem: Path) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    with figure(stem) as (axes,):
        axes.plot(circle.real, circle.imag, color="grey", label="unit circle")
        for method, model in outcome.comparison.largest.items():
            if model.eigenvalues is not None:
                style = look(method) | {"label": literal(f"{method}, {len(model.eigenvalues)} modes")}
                axes.plot(model.eigenvalues.real, model.eigenvalues.imag, linestyle="", **style)
        axes.set_aspect("equal", adjustable="datalim")
        label(axes, "real part", "imaginary part", f"{outcome.summary.study.name}: DMD eigenvalues")
        axes.legend(loc="upper left")


_FROBENIUS = "relative Frobenius error"

FIGURES: dict[str, tuple[str, Callable[[Outcome, Path], None]]] = {
    "price_surface": ("The full model's price", _surface),
    "singular_values": ("Singular values of the snapshots", _singular_values),
    "price_error": (
        "Price error against modes",
        partial(_errors, "modes", "price_error", "modes", "relative price error"),
    ),
    "frobenius_error": (
        "Frobenius error against modes",
        partial(_errors, "modes", "frobenius_error", "modes", _FROBENIUS),
    ),
    "error_fields": ("Each method's error at maturity", _error_fields),
    "dmd_eigenvalues": ("DMD eigenvalues and the unit circle", _eigenvalues),
    "error_against_time": (
        "Error against online time",
        partial(_errors, "online_seconds", "frobenius_error", "online seconds", _FROBENIUS),
    ),
}


def draw_all(outcome: Outcome, folder: Path) -> None:
    for name, (_, draw) in FIGURES.items():
        draw(outcome, folder / name)
