"""A spec's file format, the built-in specs, and models that live for one run."""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.io.toml import Section, located, read_toml
from fom.support.checks import suggestion
from rom import Spec, Surrogate, train

_FOLDER = Path(__file__).parent / "built_in"
BUILT_IN = tuple(sorted(path.stem for path in _FOLDER.glob("[!.]*.toml")))

# A small model has about the least of everything that still gives a price, with samples enough for its options.
_SMALL_OPTIONS = {"modes": 16, "bases": 1, "centres": 24, "epochs": 5, "layers": [16, 16], "dmd_modes": 4}
_SMALL_SAMPLES = {"pod-galerkin": 8, "pod-kernel": 32, "dmd": 32, "neural": 2000}


class _File(Section):
    contract: str
    reducer: str | None = None
    target: float | None = None
    seed: int | None = None
    samples: int | None = None
    validation_draws: int | None = None
    box: dict[str, list[float]] | None = None
    options: dict[str, Any] | None = None


def read_spec(source: str | Path) -> Spec:
    """A spec from a TOML file, or from a built-in name."""
    path = Path(source)
    if not path.is_file() and not path.suffix:
        if str(source) not in BUILT_IN:
            names = ", ".join(BUILT_IN)
            raise ValueError(f"{source}: this is no file and none of {names}.{suggestion(source, BUILT_IN)}")
        path = _FOLDER / f"{source}.toml"
    content = read_toml(path, _File)
    with located(f"{path}:"):
        return Spec(**content.model_dump(exclude_none=True))


def _small(spec: Spec) -> Spec:
    """A model that trains in seconds, to show that a command works."""
    return replace(
        spec,
        target=1e-2,
        samples=_SMALL_SAMPLES[spec.reducer],
        validation_draws=4,
        options={name: _SMALL_OPTIONS.get(name, value) for name, value in spec.options.items()},
    )


def train_in_memory(
    spec: Spec,
    quick: bool = False,
    progress: Callable[[str, float], None] = lambda label, fraction: None,
    workers: int | None = None,
) -> Surrogate:
    """For experiments and benchmarks, which measure the model's error themselves. `quick` trains a small one."""
    if quick:
        spec = _small(spec)
        workers = 1  # starting processes would take longer than a small model's solves
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The target was missed")
        return train(spec, Path(folder, "model.npz"), workers=workers, progress=progress)
