"""Reading TOML files into checked values, with one plain message for whatever is wrong."""

import sys
import tomllib
import typing
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from experiments.io.files import FORMAT, decode, read_bytes
from fom.model import Heston
from fom.support.checks import suggestion

_MOST_BYTES = 2**20
# The parser's time goes with the square of the parts of a dotted key. No real line comes near this.
_MOST_DOTS = 200
_DEEPEST = 20  # tables and lists within one another: far more than a file needs, and few enough to show in a message


class Section(BaseModel):
    """A TOML table. It checks keys and types; the values that it builds check their own ranges."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class ModelSection(Section):
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def build(self) -> Heston:
        with located("[model]"):
            return Heston(**self.model_dump())


class _WithModel(Section):
    model_config = ConfigDict(extra="ignore")

    model: ModelSection


S = TypeVar("S", bound=Section)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place} {error}") from None
    except OverflowError:
        raise ValueError(f"{place} cannot be set up, as a number in the file is too large to compute with.") from None


def _parse(text: str) -> dict[str, Any]:
    for number, line in enumerate(text.split("\n"), start=1):
        if line.count(".") > _MOST_DOTS and not line.lstrip().startswith("#"):
            raise ValueError(f"line {number} has more than the limit of {_MOST_DOTS} dots.")
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f"this is not valid TOML: {error}. Numbers take a decimal point, and text takes straight quotes."
        ) from None
    except ValueError:  # Python's own limit on the digits of a whole number
        raise ValueError("a number has too many digits.") from None
    for name, value in content.items():
        _check_extent(name, value, depth=1)
    return content


def _check_extent(name: str, value: Any, depth: int) -> None:
    if depth > _DEEPEST:
        raise ValueError(f"{name} is nested more than {_DEEPEST} deep.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"{name} has too many digits.")
    if isinstance(value, dict):
        for key, item in value.items():
            _check_extent(f"{name}.{key}", item, depth + 1)
    if isinstance(value, list):
        for item in value:
            _check_extent(name, item, depth + 1)


def read_toml(path: Path, schema: type[S]) -> S:
    text = decode(read_bytes(path, _MOST_BYTES)).replace("\r\n", "\n").replace("\r", "\n")
    with located(f"{path}:"):
        content = _parse(text)
    version = content.pop("format", FORMAT)
    if str(version) != str(FORMAT):
        raise ValueError(f"{path}: format is {version!r}, but this release reads format {FORMAT}. Upgrade heston-rom.")
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        # A misspelt key also leaves one missing, and the misspelling is the cause.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise ValueError(f"{path}: {_explain(first, schema)}") from None


def read_parameters(path: Path) -> dict[str, float]:
    """The [model] table of any TOML file."""
    content = read_toml(path, _WithModel)
    with located(f"{path}:"):
        return dict(vars(content.model.build()))


def _explain(error: Any, schema: type[Section]) -> str:
    keys = [part for part in error["loc"] if isinstance(part, str)]
    name = ".".join(keys)
    if error["type"] == "missing":
        return f"{name} is missing."
    if error["type"] == "extra_forbidden":
        for key in keys[:-1]:
            kind = schema.model_fields[key].annotation
            schema = next(t for t in (kind, *typing.get_args(kind)) if hasattr(t, "model_fields"))  # type: ignore[assignment]
        known = list(schema.model_fields)
        return f"{name} is not a known key.{suggestion(keys[-1], known)} The keys here are {', '.join(known)}."
    expected = "it should be a table" if error["type"] == "model_type" else error["msg"].replace("Input", "it", 1)
    return f"{name} is {error['input']!r}, but {expected}."
