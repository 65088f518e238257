"""A trained model's file: one .npz of plain arrays with a JSON header, and no pickle."""

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from fom.support.arrays import Matrix
from fom.support.checks import NOT_NEGATIVE, count, instance, number
from fom.support.storage import whole_file
from rom.options.trained.error_scale import ErrorScale, kind_of
from rom.options.trained.families import FAMILIES
from rom.options.trained.reducers import REDUCERS
from rom.options.trained.spec import Spec
from rom.options.trained.storage.archive import Refusal, array_in, unpack
from rom.options.trained.surrogate import Surrogate

FORMAT = 2  # the latest. It differs from the first only in the options that a header holds
# By their letters in a LAYOUT.
_TYPES: dict[str, np.dtype] = {"f": np.dtype("f8"), "s": np.dtype("f4"), "i": np.dtype("i8")}
_NODES = ("variances", "times", "coordinates")  # the arrays that a reducer interpolates between
_MAY_BE_NONE = ("splits", "edge_centres")  # the dimensions that are 0 for one basis, and without early exercise
_KIND = "heston-rom trained model"


def describe(spec: Spec) -> dict[str, Any]:
    return {field.name: getattr(spec, field.name) for field in fields(spec)} | {"box": dict(spec.box)}


def save(model: Surrogate, path: Path) -> None:
    """In the earliest format that can hold the model. A release too old for its options then asks for an upgrade."""
    spec = model.spec
    settings = REDUCERS[spec.reducer].options
    version = max((each.format for name, each in settings.items() if spec.options[name] != each.usual), default=1)
    header = {"kind": _KIND, "format": version, **describe(spec)}
    header["options"] = {name: value for name, value in spec.options.items() if settings[name].format <= version}
    header |= {"calibration": model.calibration, "validation": model.validation, "training": model.training}
    contents: dict[str, Any] = {"header": np.array(json.dumps(header)), **model.arrays}
    with whole_file(path) as file:
        np.savez(file, **contents)


def load(path: str | Path) -> Surrogate:
    """The trained model in the file at `path`, which `heston-rom train` or `rom.train` wrote.

    Nothing in the file is ever run. Raises ValueError if it cannot be read, is damaged, is no trained model, or needs
    a later release.
    """
    try:
        with open(path, "rb") as file:
            members = unpack(file)
        return _read(members)
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror or error}.") from None
    except Refusal as error:
        raise ValueError(f"{path}: {error}") from None
    except (ValueError, OverflowError, RecursionError) as error:  # the last two: JSON of any size and depth
        raise ValueError(f"{path}: this trained model is damaged: {error}") from None


def _read(members: Mapping[str, bytes]) -> Surrogate:
    header = _header(members)
    spec = _spec(header)
    return Surrogate(spec, _arrays(members, spec), _calibration(header, spec), _validation(header), _training(header))


def _header(members: Mapping[str, bytes]) -> dict[str, Any]:
    header = None
    if "header.npy" in members:
        text = array_in(members, "header", "U")
        # Unlike numpy's conversion, the codec refuses a number that is no character.
        header = json.loads(text.astype(text.dtype.newbyteorder("<")).tobytes().decode("utf-32-le").rstrip("\0"))
    if not isinstance(header, dict) or header.get("kind") != _KIND:
        raise Refusal("this is not a trained model. Make one with heston-rom train.")
    version = count("format", _entry(header, "format"))
    if version > FORMAT:
        raise Refusal(f"its format is {version}, but this release reads up to format {FORMAT}. Upgrade heston-rom.")
    return header


def _entry(table: Any, *keys: str) -> Any:
    """What the header holds under one key after another."""
    for key in keys:
        if not isinstance(table, dict) or table.get(key) is None:
            raise ValueError(f"its header has no {'.'.join(keys)}.")
        table = table[key]
    return table


def _spec(header: Mapping[str, Any]) -> Spec:
    for name, known in (("contract", FAMILIES), ("reducer", REDUCERS)):
        value = _entry(header, name)
        if not isinstance(value, str) or not value:
            raise ValueError(f"{name} is {value!r}, but it must be a name.")
        if value not in known:
            raise Refusal(
                f"its {name} is {value!r}, but this release knows only {', '.join(known)}. "
                "To use it, upgrade heston-rom."
            )
    spec = Spec(**{field.name: _entry(header, field.name) for field in fields(Spec)})
    for name in spec.box:  # a Spec fills a gap from the standard box, which the arrays were not made for
        _entry(header, "box", name)
    for name, setting in REDUCERS[spec.reducer].options.items():  # and likewise from the usual options
        if setting.format <= header["format"]:
            _entry(header, "options", name)
        elif name in header["options"]:
            raise ValueError(f"its options have {name}, which format {header['format']} does not.")
    return spec


def _calibration(header: Mapping[str, Any], spec: Spec) -> dict[str, ErrorScale]:
    calibration = {}
    for kind in map(kind_of, spec.family.payoffs):
        given = _entry(header, "calibration", kind)
        pair = number(f"calibration.{kind}", given, NOT_NEGATIVE)
        if np.shape(pair) != (2,):
            raise ValueError(f"calibration.{kind} is {given!r}, but it must be a factor and a floor.")
        calibration[kind] = ErrorScale(*pair)
    return calibration


def _validation(header: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Measures by quantity. One may be infinite or NaN, where the model failed on a draw."""
    _entry(header, "validation", "price", "rms")  # which decides `meets_target`
    for quantity, measures in header["validation"].items():
        instance(f"validation.{quantity}", measures, dict, "a table of numbers")
        for name, value in measures.items():
            if type(value) not in (int, float) or float(value) < 0:
                raise ValueError(f"validation.{quantity}.{name} is {value!r}, but it must be a number of at least 0.")
    return header["validation"]


def _training(header: Mapping[str, Any]) -> dict[str, Any]:
    """Only a record, which no price depends on. A file need not have one."""
    training = header.get("training", {})
    instance("training", training, dict, "a table")
    return training


def _arrays(members: Mapping[str, bytes], spec: Spec) -> dict[str, Matrix]:
    online = REDUCERS[spec.reducer].online
    arrays = {}
    sizes = {"inputs": len(spec.family.inputs)}
    for name, layout in online.LAYOUT.items():
        letter, *dimensions = layout.split()
        dtype = _TYPES[letter]
        with np.errstate(over="ignore", invalid="ignore"):  # what does not fit the type is not finite, and is refused
            array = np.array(array_in(members, name, dtype.kind), dtype, order="C")
        expected = tuple(sizes.setdefault(dimension, size) for dimension, size in zip(dimensions, array.shape))
        if array.ndim != len(dimensions) or array.shape != expected or not np.isfinite(array).all():
            raise ValueError(f"{name} has the wrong shape, or is not finite.")
        if any(sizes[dimension] == 0 and dimension not in _MAY_BE_NONE for dimension in dimensions):
            raise ValueError(f"{name} is empty.")
        if name in _NODES and (array[1:] <= array[:-1]).any():
            raise ValueError(f"{name} does not increase.")
        arrays[name] = array
    # Compiled loops do not check their indices, so the sizes must be proved before any of them runs.
    if not online.is_consistent(spec, arrays, sizes):
        raise ValueError("its arrays do not fit together.")
    return arrays
