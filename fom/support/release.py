"""Which heston-rom is running. The installed metadata cannot say: in an editable install it goes stale."""

import hashlib
import os
from functools import cache
from pathlib import Path

VERSION = "0.3.0"  # pyproject.toml reads it. Raise it with each release, since kept solves are known by it.

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("fom", "rom", "experiments")
_SOURCE_DIGITS = 8  # hexadecimal


def modules_in(folder: Path) -> list[Path]:
    """The files that Python could import, which leaves out an editor's lock link and whatever cannot be read."""
    named = (path for path in folder.glob("*.py") if path.stem.isidentifier())
    return sorted(path for path in named if os.path.isfile(path) and os.access(path, os.R_OK))


@cache
def release() -> str:
    """The version and a digest of the source, which tells apart two checkouts of one version."""
    digest = hashlib.sha256()
    folders = (path.parent for package in _PACKAGES for path in (_ROOT / package).rglob("__init__.py"))
    for folder in sorted(folders, key=Path.as_posix):
        for path in modules_in(folder):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))  # git may have changed the line ends
    return f"{VERSION} (source {digest.hexdigest()[:_SOURCE_DIGITS]})"
