"""A study's figures of curves and points: errors, singular values and eigenvalues."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io.records import Rows
from experiments.report.axes import LEGEND_COLUMNS, LEGEND_ROW_INCHES, count_axis, legend_below, log_axis, title
from experiments.report.figures import Layout, figure, literal, look
from experiments.studies.measuring import OK
from experiments.studies.outcome import Outcome, Summary
from experiments.studies.report.names import PRICE_ONLY, PRICE_ONLY_REMARK, counted, fresh_sets, method_name, pays_cash
from rom.snapshots import NOISE

_FLOOR = 1e-17  # a log axis cannot show an error of exactly 0
_NOISE_SHOWN = 10  # singular values past the last mode
_GUIDE = {"color": "grey", "linewidth": 1.0}
_ONE_PANEL = Layout(width=5.3, height=3.0, right=0.35)
_TWO_PANELS = Layout(width=2.85, height=2.8)
_MODES = "modes $r$"


@contextmanager
def _chart(summary: Summary, stem: Path, heading: str, entries: int, columns: int = 1) -> Iterator[Any]:
    """Panels under a title, and above a legend of about so many entries."""
    layout = _ONE_PANEL if columns == 1 else _TWO_PANELS
    legend_inches = LEGEND_ROW_INCHES * math.ceil(entries / LEGEND_COLUMNS) + 0.1
    with figure(stem, 1, columns, layout=layout._replace(bottom=layout.bottom + legend_inches)) as panels:
        yield panels
        title(panels[0], f"{summary.study.name}: {heading}")
        legend_below(panels)


def _style(method: str, modes: int | None = None, of_field: bool = False) -> dict[str, Any]:
    name = method_name(method)
    if modes is not None:
        name += f", {counted(modes, 'mode')}"
    if of_field and method == PRICE_ONLY:
        name += PRICE_ONLY_REMARK
    style = look(method) | {"label": literal(name)}
    if method in ("dmd-chen", "dmd-galerkin", "dmd"):  # each tends to lie on another's curve, which must still show
        style |= {"linestyle": "--", "markersize": 3}
    return style


def _over_scale(summary: Summary) -> str:
    return "" if pays_cash(summary.study) else " / $K$"


def _window_label(summary: Summary) -> str:
    return f"max $|u_r - u|${_over_scale(summary)} in the window"


def _against_modes(axes: Any, measured: Mapping[str, Rows], column: str, y_label: str, of_field: bool = True) -> None:
    for method, rows in measured.items():
        errors = np.maximum([row[column] for row in rows], _FLOOR)
        axes.plot([row["modes"] for row in rows], errors, **_style(method, of_field=of_field))
    axes.set(xlabel=_MODES, ylabel=y_label)
    count_axis(axes)


def _full_model_line(axes: Any, error: float) -> None:
    if error > 0:
        axes.axhline(error, linestyle=":", label="full model's own error today", **_GUIDE)


def prediction_error(outcome: Outcome, stem: Path) -> None:
    summary = outcome.summary
    assert summary.prediction is not None and summary.fom_window_error is not None
    measured = summary.prediction.measured()
    heading = f"prediction, at the worst of {fresh_sets(summary.study)}"
    with _chart(summary, stem, heading, len(measured) + 1, 2) as panels:
        left, right = panels
        _against_modes(left, measured, "window_error", _window_label(summary))
        _against_modes(right, measured, "projection_error", "relative $L^2$ projection error")
        _full_model_line(left, summary.fom_window_error)
        for axes in panels:
            log_axis(axes, "y")


def price_error(outcome: Outcome, stem: Path) -> None:
    summary = outcome.summary
    measured = summary.measured()
    with _chart(summary, stem, "replay, errors in the price", len(measured) + 1, 2) as panels:
        left, right = panels
        _against_modes(left, measured, "window_error", _window_label(summary))
        _against_modes(right, measured, "worst_price_error", f"max $|u_r - u|${_over_scale(summary)} over all steps")
        _full_model_line(left, summary.fom_accuracy.error)
        _full_model_line(right, abs(summary.fom_price - summary.reference_price) / summary.study.option.payoff.scale)
        for axes in panels:
            log_axis(axes, "y")


def frobenius_error(outcome: Outcome, stem: Path) -> None:
    measured = outcome.summary.measured()
    with _chart(outcome.summary, stem, "replay, error in all the snapshots", len(measured)) as (axes,):
        _against_modes(axes, measured, "frobenius_error", r"$\|U_r - U\|_F \,/\, \|U\|_F$")
        log_axis(axes, "y")


def error_against_cost(outcome: Outcome, stem: Path) -> None:
    summary = outcome.summary
    measured = summary.measured()
    with _chart(summary, stem, "replay, a point for each number of modes", len(measured) + 1) as (axes,):
        for method, rows in measured.items():
            errors = np.maximum([row["window_error"] for row in rows], _FLOOR)
            style = _style(method, of_field=True) | {"linestyle": ""}
            axes.plot([row["online_seconds"] for row in rows], errors, **style)
        axes.axvline(summary.fom_seconds, linestyle=":", label="full model", **_GUIDE)
        axes.set(xlabel="online time for the price at every step (s)", ylabel=_window_label(summary))
        log_axis(axes, "x")
        log_axis(axes, "y")


def error_against_maturity(outcome: Outcome, stem: Path) -> None:
    summary = outcome.summary
    rows = [row for row in summary.headline() if row["status"] == OK]
    with _chart(summary, stem, "replay, price error at the spot at each step", len(rows)) as (axes,):
        for row in rows:
            signed = summary.price_errors[summary.place(row)]
            assert signed is not None
            errors = np.maximum(np.abs(signed) / summary.study.option.payoff.scale, _FLOOR)
            stride = max(1, len(errors) // 10)
            axes.plot(summary.study.times, errors, markevery=stride, **_style(row["method"], row["modes"]))
        axes.set(xlabel=r"time to maturity $\tau$ (years)", ylabel=f"$|u_r - u|${_over_scale(summary)}")
        log_axis(axes, "y")


def singular_values(outcome: Outcome, stem: Path) -> None:
    values = outcome.basis.singular_values[: outcome.basis.rank + _NOISE_SHOWN]
    with _chart(outcome.summary, stem, "singular values", entries=2) as (axes,):
        style = look("pod") | {"label": "snapshots, in the mass matrix's norm"}
        axes.plot(np.arange(1, len(values) + 1), np.maximum(values / values[0], _FLOOR), **style)
        axes.axhline(NOISE, linestyle=":", label="rounding noise below", **_GUIDE)
        axes.set(xlabel="index $i$", ylabel=r"$\sigma_i \,/\, \sigma_1$")
        count_axis(axes)
        log_axis(axes, "y")


def eigenvalues(outcome: Outcome, stem: Path) -> None:
    summary = outcome.summary
    largest = outcome.comparison.largest
    spectra = {method: model.eigenvalues for method, model in largest.items() if model.eigenvalues is not None}
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 181))
    step = summary.study.times[0]
    with _chart(summary, stem, "DMD eigenvalues, and their continuous rates", len(spectra) + 1, 2) as (left, right):
        left.plot(circle.real, circle.imag, label="neither growth nor decay", **_GUIDE)
        right.axvline(0, label="neither growth nor decay", **_GUIDE)
        for method, values in spectra.items():
            style = _style(method, len(values)) | {"linestyle": ""}
            rates = np.log(values[values != 0].astype(complex)) / step
            left.plot(values.real, values.imag, **style)
            right.plot(rates.real, rates.imag, **style)
        left.set_aspect("equal", adjustable="datalim")
        left.locator_params(nbins=4)
        left.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
        right.set(xlabel=r"Re $\omega$, for $\omega = \ln\lambda \,/\, \Delta t$ (per year)", ylabel=r"Im $\omega$")
        _rate_axis(right, summary.study.option.maturity)


def _rate_axis(axes: Any, maturity: float) -> None:
    """Logarithmic in the rate of decay, but for the rates that change a mode little over the option's life."""
    slow = 10.0 ** round(-math.log10(maturity))
    axes.set_xscale("symlog", linthresh=slow)
    axes.set_xlim(left=min(axes.get_xlim()[0], -slow))
    axes.minorticks_off()
    axes.xaxis.set_major_formatter(lambda rate, _: f"{rate:g}".replace("-", "−"))
    axes.locator_params(axis="y", nbins=4)
