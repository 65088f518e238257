"""All that a person runs or reads: studies, experiments, calibration, benchmarks and the command line.

`cli` parses a command and hands it to the folder that does its work: `books` for price, `studies` for compare,
`numerical` for experiment, and `risk`, `calibration`, `training` and `benchmarks` for their own. Those read and write
files through `io`, and through `quotes` for a fit, and draw with `report`. `reference` holds options with known
prices, and `timing.py` the stopwatch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.calibration.fit import calibrate
    from experiments.quotes.meaning import read_quotes
    from experiments.studies.comparison import compare
    from experiments.studies.prediction import predict
    from experiments.studies.run import run_studies

__all__ = ["calibrate", "compare", "predict", "read_quotes", "run_studies"]

_HOMES = {
    "calibrate": "calibration.fit",
    "read_quotes": "quotes.meaning",
    "compare": "studies.comparison",
    "predict": "studies.prediction",
    "run_studies": "studies.run",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts quickly.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    """So that `help` and completion show them before that."""
    return sorted({*globals(), *__all__})
