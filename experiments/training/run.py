"""A spec's file format, and what `heston-rom train` does with it."""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.io.files import writable_file
from experiments.io.toml import Section, located, read_toml
from fom.checks import count, suggestion
from rom.parametric import training
from rom.parametric.solves import Progress
from rom.parametric.spec import Spec
from rom.parametric.surrogate import Surrogate

_FOLDER = Path(__file__).parent / "built_in"
BUILT_IN = tuple(sorted(path.stem for path in _FOLDER.glob("*.toml")))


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


def train(
    spec: str | Path,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda label, fraction: None,
) -> Surrogate:
    """Train from a TOML file or a built-in name, on all cores by default. Warns if the target is missed."""
    chosen, jobs = read_spec(spec), -1 if workers is None else count("workers", workers, 1, 1024)
    writable_file(Path(out))
    model = training.train(chosen, Path(out), jobs, scheduler, progress)
    if not meets_target(model):
        warnings.warn(
            f"The target was missed: the rms error is {model.validation['price']['rms']:.1e}, not "
            f"{chosen.target:.1e}. The model is saved. Raise samples or modes, or narrow the box.",
            stacklevel=2,
        )
    return model


def small(spec: Spec) -> Spec:
    """A model that trains in seconds, to show that a command works."""
    options = {"modes": 16, "bases": 1, "centres": 24, "epochs": 5, "layers": [16, 16], "dmd_modes": 4}
    return replace(
        spec,
        target=1e-2,
        samples=2000 if spec.reducer == "neural" else 32 if "centres" in spec.options else 8,
        validation_draws=4,
        options={name: options.get(name, value) for name, value in spec.options.items()},
    )


def train_in_memory(spec: Spec, quick: bool = False, progress: Progress = lambda label, fraction: None) -> Surrogate:
    with tempfile.TemporaryDirectory() as folder:
        return training.train(
            small(spec) if quick else spec, Path(folder, "model.npz"), 1 if quick else -1, None, progress
        )


def meets_target(model: Surrogate) -> bool:
    return model.validation["price"]["rms"] <= model.spec.target
