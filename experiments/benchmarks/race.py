"""One benchmark's contenders, timed in turn and put in a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.timing import alternate
from rom import Surrogate


@dataclass(frozen=True)
class Setup:
    quick: bool = False
    surrogates: tuple[Surrogate, ...] = ()
    quotes: Path | None = None


def race(
    setup: Setup,
    contenders: Mapping[str, Callable[[], Any]],
    error: Callable[[Any], float] | None = None,
    rounds: int = 5,
) -> list[dict[str, Any]]:
    """A row for each contender, of which the first is this project's. `error` judges each one's result."""
    results = alternate(contenders, 1 if setup.quick else rounds)
    ours = next(iter(results.values()))[1]
    return [
        {"contender": name, "seconds": seconds, "ratio": seconds / ours}
        | ({"error": float(error(result))} if error else {})
        for name, (result, seconds) in results.items()
    ]
