"""`help()` explains every argument of a public function, and every field of what it returns."""

import inspect

import pytest

import experiments
import fom
import rom
from experiments.calibration.fit import Fit
from experiments.quotes.quotes import Dropped, Quotes
from experiments.studies.comparison import Comparison, Detail
from experiments.studies.outcome import Predicted, Summary
from experiments.studies.prediction import Prediction
from experiments.studies.study import Predict, Study

PUBLIC = [
    getattr(package, name) for package in (fom, rom, experiments) for name in package.__all__ if name != "RankWarning"
]
RETURNED = [Comparison, Detail, Dropped, Fit, Predict, Predicted, Prediction, Quotes, Study, Summary]


@pytest.mark.parametrize("documented", PUBLIC + RETURNED, ids=lambda documented: documented.__name__)
def test_the_docstring_names_every_argument(documented):
    assert [name for name in inspect.signature(documented).parameters if f"`{name}`" not in documented.__doc__] == []
