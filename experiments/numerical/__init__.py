"""Numerical experiments: each answers one question with tables, figures and a report."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

EXPERIMENTS = {
    "surrogates": "Every parametric reducer beside the full models: error, offline and online time, break-even.",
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
    from fom.checks import choice
    from fom.threads import one_thread

    module = import_module(f"{__name__}.{choice('experiment', name, EXPERIMENTS).replace('-', '_')}")
    notebook = Notebook(writable_folder(Path(out, name)), quick, progress, [f"# {name}", EXPERIMENTS[name]])
    with one_thread():
        module.run(notebook)
    return notebook.write()
