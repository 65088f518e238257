"""The figures of the `network` experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.numerical.network_fits import HERS, LABELS, NETWORKS, OURS, Case, Fit
from experiments.numerical.notebook import Notebook
from experiments.report.figures import label, look

# Ours has the colour of `neural`, as everywhere. Hers borrows one that no method in these figures has.
_LOOKS = {HERS: look("pod-galerkin"), OURS: look("neural")}
_TITLES = {"fourier": "Fourier labels", "adi": "finite-difference labels"}
_SMALLEST_SHOWN = 1e-8  # smaller errors are counted in the first bin
_BINS = 60


def draw_curve(
    notebook: Notebook, fits: Mapping[Case, Fit], sizes: Sequence[int], published: Mapping[str, Mapping[str, Any]]
) -> None:
    with notebook.figure("learning_curve", 1, len(LABELS), sharey=True) as panels:
        for axes, labels in zip(panels, LABELS):
            for network in NETWORKS:
                curve = [fits[Case(network, labels, size)] for size in sizes]
                learnt = [fit.model.training["learnt"] for fit in curve]
                samples = [record["samples"] for record in learnt]
                style = _LOOKS[network] | {"label": f"{network}, test"}
                axes.loglog(samples, [fit.test["mae"] for fit in curve], **style)
                style = {"color": style["color"], "label": f"{network}, training"}
                axes.loglog(samples, [record["mae"] for record in learnt], ls="--", **style)
            axes.loglog(published[labels]["learnt"], published[labels]["mae"], "k*", ms=9, label="published, test")
            label(axes, "samples learnt from", "MAE over the strike", _TITLES[labels], legend=False)
        axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")


def draw_search(notebook: Notebook, trials: Sequence[Mapping[str, Any]]) -> None:
    kinds = sorted({(trial["activation"], trial["optimiser"]) for trial in trials})
    with notebook.figure("search") as (axes,):
        for kind, marker in zip(kinds, "os^D"):
            own = [trial for trial in trials if (trial["activation"], trial["optimiser"]) == kind]
            batches = [trial["batch_size"] for trial in own]
            errors = [trial["mse"] for trial in own]
            axes.loglog(batches, errors, marker, ms=7, markerfacecolor="none", label=", ".join(kind))
        batches = sorted({trial["batch_size"] for trial in trials})
        axes.set_xticks(batches, [f"{batch:,}" for batch in batches])
        axes.set_xticks([], minor=True)
        label(axes, "batch size", "cross-validated MSE", "a point for each candidate")


def draw_errors(notebook: Notebook, fits: Mapping[Case, Fit], size: int) -> None:
    largest = max(fits[Case(network, labels, size)].test["largest"] for network in NETWORKS for labels in LABELS)
    bins = np.geomspace(_SMALLEST_SHOWN, largest, _BINS + 1)
    with notebook.figure("errors", 2, len(LABELS), sharex="row", sharey="row") as panels:
        for signed, absolute, labels in zip(panels, panels[len(LABELS) :], LABELS):
            for network in NETWORKS:
                misses = fits[Case(network, labels, size)].misses
                style = {"histtype": "step", "color": _LOOKS[network]["color"], "label": network}
                signed.hist(misses, np.linspace(-largest, largest, 2 * _BINS), log=True, **style)
                absolute.hist(np.maximum(np.abs(misses), _SMALLEST_SHOWN), bins, **style)
            absolute.set_xscale("log")
            label(signed, "network less Fourier price, over the strike", "test points", _TITLES[labels])
            label(absolute, "absolute error over the strike", "test points")
