"""Reading an .npz file that may be damaged, without trusting any size that it states."""

import io
import math
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

from fom.support.arrays import Matrix

_MEGABYTE = 2**20
_MOST_MEGABYTES = 512  # unpacked. All of it is held in memory, and a built-in model needs far less


class Refusal(ValueError):
    """Why a file cannot be used, where the cause is not damage to a model."""


def unpack(file: io.BufferedReader) -> dict[str, bytes]:
    """Every member by its name. Each is read to its end, since only there is its checksum compared."""
    try:
        with zipfile.ZipFile(file) as archive:
            items = archive.infolist()
            if sum(item.file_size for item in items) > _MOST_MEGABYTES * _MEGABYTE:
                raise Refusal(f"it unpacks to more than the limit of {_MOST_MEGABYTES} MB, or is damaged.")
            return {item.filename: _member(archive, item) for item in items}
    except Refusal:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, OverflowError, RuntimeError, ValueError):
        raise Refusal("this is not a trained model, or it is cut short or damaged.") from None


def _member(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> bytes:
    # numpy writes these two, and zipfile unpacks the others without regard to the stated size.
    if item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile
    with archive.open(item) as member:
        return member.read(item.file_size + 1)


def array_in(members: Mapping[str, bytes], name: str, kind: str) -> Matrix:
    """The array `name`, of numpy's `kind`. It is a view, so that no size that the file claims is ever allocated."""
    if f"{name}.npy" not in members:
        raise ValueError(f"{name} is missing.")
    data = members[f"{name}.npy"]
    stream = io.BytesIO(data)
    npy = np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(stream)
    except Exception:  # numpy hands the text to Python's parser, which raises many kinds
        raise ValueError(f"{name} is not an array.") from None
    start = stream.tell()
    if dtype.kind != kind or min(shape, default=0) < 0 or start + math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(f"{name} has the wrong type or size.")
    return np.frombuffer(data, dtype, offset=start).reshape(shape, order="F" if by_columns else "C")
