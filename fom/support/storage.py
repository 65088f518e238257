"""Atomic writes: a file is written beside its place, synced and renamed, so it is there whole or not at all."""

import errno
import io
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

_WRITE = os.O_WRONLY | getattr(os, "O_BINARY", 0)  # Windows would otherwise translate line ends
_NEW_FILE_MODE = 0o666  # as `open` has it: the umask takes its share
_ACCESS_LIST = "system.posix_acl_access"
_MOST_LINKS = 40  # as many as Linux follows
_DESCRIPTOR = re.compile(r"(/dev|/proc/(?P<process>\d+)(/task/\d+)?)/fd/(?P<number>\d+)")


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, and its permissions, only once all of it is on the disk.

    A symbolic link is followed. A device, a pipe or an open descriptor such as /dev/stdout is written to where it
    stands. A failure is an OSError whose `filename` is `path`.
    """
    opened = _stream if is_stream(path) else _replacement
    with opened(path) as writer:
        file = io.BufferedWriter(writer)
        try:
            yield file
            file.flush()
        finally:
            writer.close()  # and not `file`, which would flush again and hide the first failure


def is_stream(path: Path) -> bool:
    """Whether `path` is a device, a pipe or an open descriptor, which has no folder to put another file in."""
    return _descriptor_named(path) is not None or (path.exists() and not path.is_file() and not path.is_dir())


class NamedWriter(io.RawIOBase):
    """Writes to `descriptor`, which it does not own, and gives `name` to every failure.

    It hides the descriptor, as numpy would write to that through C, which can lose the news of a full disk.
    """

    def __init__(self, descriptor: int, name: str | Path, *, seekable: bool = False) -> None:
        self._descriptor = descriptor
        self._name = name
        self._seekable = seekable

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        with _failures_named(self._name):
            return os.write(self._descriptor, data)

    def seekable(self) -> bool:
        return self._seekable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if not self._seekable:
            raise io.UnsupportedOperation(f"{self._name} is a stream, which cannot seek.")
        return os.lseek(self._descriptor, offset, whence)


@contextmanager
def _failures_named(name: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(name)) from None


def _descriptor_named(path: Path) -> re.Match[str] | None:
    """Links are followed one at a time, since the last leads on from the descriptor to the file behind it."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if found := _DESCRIPTOR.fullmatch(str(path)):
            return found
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def _stream(path: Path) -> Iterator[NamedWriter]:
    named = _descriptor_named(path)
    with _failures_named(path):
        if named and named["process"] in (None, str(os.getpid())):
            if sys.stdout is not None:
                sys.stdout.flush()  # what was printed before must come first
            descriptor = os.dup(int(named["number"]))  # opening it anew would not share its position
        else:
            descriptor = os.open(path, _WRITE | os.O_APPEND)
    try:
        # Never seekable: a zip archive would go back to mend its headers, and in a log those would land at the end.
        yield NamedWriter(descriptor, path)
    finally:
        os.close(descriptor)


@contextmanager
def _replacement(path: Path) -> Iterator[NamedWriter]:
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with _failures_named(path):
            old = _status(target)
            # Whoever opens the partial file keeps that access, so it starts as its owner's alone.
            mode = _NEW_FILE_MODE if old is None else old.st_mode & stat.S_IRWXU
            descriptor = os.open(partial, _WRITE | os.O_CREAT | os.O_EXCL, mode)
        try:
            yield NamedWriter(descriptor, path, seekable=True)
            with _failures_named(path):
                if old is not None and os.name == "posix":
                    _copy_access(target, old, descriptor)
                _sync(descriptor)
        finally:
            os.close(descriptor)
        with _failures_named(path):
            os.replace(partial, target)
    finally:
        with suppress(OSError):  # it was renamed, or never made
            partial.unlink()


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def _copy_access(source: Path, status: os.stat_result, descriptor: int) -> None:
    """Give the open file the owner, group and permissions of `source`, as far as the system allows."""
    unchanged = -1
    mode = stat.S_IMODE(status.st_mode)
    with suppress(OSError):  # only root may give a file away
        os.fchown(descriptor, status.st_uid, unchanged)
    try:
        os.fchown(descriptor, unchanged, status.st_gid)
        _copy_access_list(source, descriptor)
    except OSError:
        mode &= ~stat.S_IRWXG  # these rights were meant for other people than would get them
    with suppress(OSError):  # some file systems have no modes
        os.fchmod(descriptor, mode)


def _copy_access_list(source: Path, descriptor: int) -> None:
    """Where a file has an access control list, the group's part of its mode serves everybody on that list."""
    if sys.platform != "linux":
        return
    with suppress(OSError):  # there is one only if the folder handed it down
        os.removexattr(descriptor, _ACCESS_LIST)
    try:
        entries = os.getxattr(source, _ACCESS_LIST)
    except OSError:
        return
    os.setxattr(descriptor, _ACCESS_LIST, entries)


def _sync(descriptor: int) -> None:
    """Without this, a crash could keep the rename and lose the data. Some disks also report being full only here."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system that cannot sync
            raise
