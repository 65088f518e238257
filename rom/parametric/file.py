"""A trained model's file: one .npz of plain arrays with a JSON header, and no pickle."""

import json
import math
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from fom.arrays import Matrix
from fom.checks import NOT_NEGATIVE, number
from fom.storage import whole_file
from rom.parametric.reducers import REDUCERS
from rom.parametric.spec import Spec
from rom.parametric.surrogate import Surrogate, kind_of

FORMAT = 1
MOST_BYTES = 512 * 2**20
_TYPES: dict[str, np.dtype] = {
    "f": np.dtype("f8"),
    "s": np.dtype("f4"),
    "i": np.dtype("i8"),
}  # by their letters in a LAYOUT
_KIND = "heston-rom trained model"


class _Refusal(ValueError):
    pass


def describe(spec: Spec) -> dict[str, Any]:
    return {field.name: getattr(spec, field.name) for field in fields(spec)} | {"box": dict(spec.box)}


def save(model: Surrogate, path: Path) -> None:
    header = {"kind": _KIND, "format": FORMAT, **describe(model.spec)}
    header |= {"calibration": model.calibration, "validation": model.validation}
    contents: dict[str, Any] = {"header": np.array(json.dumps(header)), **model.arrays}
    with whole_file(path) as file:
        np.savez(file, **contents)


def load(path: str | Path) -> Surrogate:
    """Open a file that `heston-rom train` wrote. Nothing in it is ever run."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > MOST_BYTES:
                raise _Refusal(f"it unpacks to more than the limit of {MOST_BYTES // 2**20} MB")
            return _read(archive)
    except _Refusal as error:
        raise ValueError(f"{path}: {error}.") from None
    except zipfile.BadZipFile:
        raise ValueError(f"{path}: this is not a trained model, or it is cut short or damaged.") from None
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror or error}.") from None
    except (ValueError, TypeError, LookupError, AttributeError, EOFError, RuntimeError, zlib.error) as error:
        raise ValueError(f"{path}: this trained model is damaged: {error}") from None


def _read(archive: zipfile.ZipFile) -> Surrogate:
    header = json.loads(_array(archive, "header", "U").item()) if "header.npy" in archive.namelist() else {}
    if not isinstance(header, dict) or header.get("kind") != _KIND:
        raise _Refusal("this is not a trained model. Make one with heston-rom train")
    if header["format"] != FORMAT:
        raise _Refusal(f"its format is {header['format']}, but this release reads format {FORMAT}. Upgrade heston-rom")
    spec = Spec(**{field.name: header[field.name] for field in fields(Spec)})
    online, arrays, sizes = REDUCERS[spec.reducer].module("online"), {}, {"inputs": len(spec.family.inputs)}
    for name, layout in online.LAYOUT.items():
        kind, *dimensions = layout.split()
        array = arrays[name] = np.array(_array(archive, name, _TYPES[kind].kind), _TYPES[kind], order="C")
        expected = tuple(sizes.setdefault(dimension, size) for dimension, size in zip(dimensions, array.shape))
        if array.ndim != len(dimensions) or array.shape != expected or not np.isfinite(array).all():
            raise ValueError(f"{name} has the wrong shape, or is not finite.")
    # Compiled loops do not check their indices, so the sizes must be proved before any of them runs.
    if not online.is_consistent(spec.family, arrays, sizes):
        raise ValueError("its arrays do not fit together.")
    kinds = {kind_of(payoff) for payoff in spec.family.payoffs}
    calibration = {kind: tuple(number(kind, header["calibration"][kind], NOT_NEGATIVE).reshape(2)) for kind in kinds}
    return Surrogate(spec, arrays, calibration, header["validation"])


def _array(archive: zipfile.ZipFile, name: str, kind: str) -> Matrix:
    """The stated size is checked first, as numpy would allocate whatever the file claims."""
    npy = np.lib.format
    with archive.open(f"{name}.npy") as member:
        read_header = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)
        if dtype.kind != kind or math.prod(shape) * dtype.itemsize > archive.getinfo(f"{name}.npy").file_size:
            raise ValueError(f"{name} has the wrong type or size.")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
