"""Numerical experiments: each answers one question with tables, figures and a report.

`run_experiment` calls `run` in the module of the experiment's name, whose parts are the modules that start with that
name. It measures with `measures.py`, and writes to a `notebook.py`, which becomes report.md.
"""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

EXPERIMENTS = {
    "convergence": "Orders in space and time, error against steps, and what grading, damping and the like each gain.",
    "stability": "Where the explicit scheme blows up, and how each ADI scheme fares as theta and the step vary.",
    "boundaries": "What the size of the domain and the choice of far conditions cost.",
    "surfaces": "The price and its Greeks over spot and variance, the grids, and each ADI scheme's error on them.",
    "fourier": "Accuracy against cost of the four Fourier formulas, from one day to ten years.",
    "greeks": "Greeks from ADI and finite elements against exact ones; barriers; the exercise boundary.",
    "smile": "How each parameter, and the risk premium, moves the implied-vol smile.",
    "forecast": "POD-Galerkin and each DMD, built from the first half of a run and judged on the second.",
    "work-precision": "Error against time for every method, with QuantLib where it is installed.",
    "surrogates": "Every parametric reducer beside the full models: error, offline and online time, break-even.",
    "network": "Guerrero's neural network beside ours: errors, learning curve, standardising and search.",
}


def run_experiment(
    name: str,
    out: str | Path = "results",
    *,
    quick: bool = False,
    progress: Callable[[str, float], None] = lambda label, fraction: None,
) -> Path:
    """What `heston-rom experiment` does. Writes to the folder `name` in `out`, and returns its report."""
    from experiments.io.files import writable_folder
    from experiments.numerical.notebook import Notebook
    from fom.support.checks import choice
    from fom.support.threads import one_thread

    module = import_module(f"{__name__}.{choice('experiment', name, EXPERIMENTS).replace('-', '_')}")
    notebook = Notebook(writable_folder(Path(out, name)), quick, progress, [f"# {name}", EXPERIMENTS[name]])
    with one_thread():
        module.run(notebook)
    return notebook.write()
