"""The figures of one study, by the stem of their files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from experiments.report.figures import writes_of
from experiments.studies.outcome import Outcome
from experiments.studies.report import study_curves, study_fields
from rom.running.workers import start_workers


class Drawing(NamedTuple):
    caption: str
    draw: Callable[[Outcome, Path], None]


# Those that every study has, in the report's order.
FIGURES = {
    "price_error": Drawing(
        "The largest error of today's price in the window, and at the spot over all steps, against modes",
        study_curves.price_error,
    ),
    "frobenius_error": Drawing("The relative Frobenius error against modes", study_curves.frobenius_error),
    "error_against_maturity": Drawing(
        "The price error at the spot against time to maturity. Each dip is a change of sign",
        study_curves.error_against_maturity,
    ),
    "error_against_time": Drawing("The error in the window against online time", study_curves.error_against_cost),
    "error_fields": Drawing(
        "Each method's signed error of today's price, in the window. Discontinuous elements leave jumps at cell edges",
        study_fields.window_errors,
    ),
    "error_fields_domain": Drawing(
        "The signed error of today's price, over the whole domain", study_fields.domain_errors
    ),
    "price_surface": Drawing("The price by the replay's full model", study_fields.surface),
    "singular_values": Drawing("The singular values of the snapshots", study_curves.singular_values),
    "pod_modes": Drawing("The leading POD modes, near the strike", study_fields.modes),
    "dmd_eigenvalues": Drawing(
        "DMD's eigenvalues with the unit circle, and their continuous rates, which spread out those near 1",
        study_curves.eigenvalues,
    ),
}
PREDICTION_FIGURES = {
    "prediction_error": Drawing(
        "The largest error in the window at fresh parameters, and the least relative error that the modes allow. "
        "Methods that share their modes share that curve",
        study_curves.prediction_error,
    ),
}


def draw_all(outcome: Outcome, folder: Path) -> None:
    figures = FIGURES if outcome.summary.prediction is None else PREDICTION_FIGURES | FIGURES
    draws = (partial(drawing.draw, outcome, folder.absolute() / stem) for stem, drawing in figures.items())
    with start_workers() as workers:
        list(workers.run(write for draw in draws for write in writes_of(draw)))
