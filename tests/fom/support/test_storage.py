import errno
import io
import os
import stat
import struct
import sys
from pathlib import Path

import numpy as np
import pytest

from fom.support.storage import whole_file

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="These use Linux's devices and permissions.")


def write(path, data=b"new"):
    with whole_file(Path(path)) as file:
        file.write(data)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out.csv"
    path.write_bytes(b"old")
    return path


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o444, 0o755])
def test_the_mode_is_kept_and_never_exceeded(old, mode):
    old.chmod(mode)
    with whole_file(old) as file:
        file.write(b"new")
        (partial,) = old.parent.glob(".*")
        assert mode_of(partial) & ~mode == 0
    assert (old.read_bytes(), mode_of(old)) == (b"new", mode)


def test_a_new_file_has_the_usual_mode(old):
    write(old.with_name("new"))
    assert mode_of(old.with_name("new")) == mode_of(old)


def test_the_owner_and_group_are_kept(old):
    if os.geteuid() != 0:
        pytest.skip("Only root may give a file away.")
    os.chown(old, 1234, 5678)
    write(old)
    assert (old.stat().st_uid, old.stat().st_gid) == (1234, 5678)


def test_another_group_does_not_get_the_rights_of_the_old_one(old, monkeypatch):
    old.chmod(0o660)
    monkeypatch.setattr(os, "fchown", failing(errno.EPERM))
    write(old)
    assert mode_of(old) == 0o600


def test_an_access_control_list_is_kept(old):
    version, nobody = 2, 2**32 - 1
    owner, one_user, group, mask, others = (
        (1, 6, nobody),
        (2, 4, 1234),
        (4, 0, nobody),
        (16, 4, nobody),
        (32, 0, nobody),
    )
    entries = struct.pack("<I" + 5 * "HHI", version, *owner, *one_user, *group, *mask, *others)
    try:
        os.setxattr(old, "system.posix_acl_access", entries)
    except OSError:
        pytest.skip("This file system has no access control lists.")
    write(old)
    assert os.getxattr(old, "system.posix_acl_access") == entries


def test_a_link_is_followed(old):
    old.chmod(0o600)
    link = old.with_name("link")
    link.symlink_to(old.name)
    write(link)
    assert link.is_symlink() and (old.read_bytes(), mode_of(old)) == (b"new", 0o600)


def test_all_is_synced_before_the_rename(old, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen.append((os.fstat(descriptor).st_size, old.read_bytes())))
    write(old, b"12345")
    assert seen == [(5, b"old")]


@pytest.mark.parametrize("opened", ["ab", "wb"])
@pytest.mark.parametrize("folder", ["/dev/fd", "/proc/self/fd", "/proc/thread-self/fd"])
def test_an_open_descriptor_is_written_where_it_stands(old, opened, folder):
    link = old.with_name("link")
    with old.open(opened, buffering=0) as log:
        link.symlink_to(f"{folder}/{log.fileno()}")
        log.write(b"1")
        write(link.readlink(), b"2")
        write(link, b"3")
        log.write(b"4")
    assert old.read_bytes() == (b"old1234" if opened == "ab" else b"1234")


def test_standard_output_keeps_its_order(capfd):
    print("before", end=" ")
    write("/dev/stdout")
    assert capfd.readouterr().out == "before new"


def test_an_archive_survives_being_appended(old):
    with old.open("ab") as log, whole_file(Path(f"/dev/fd/{log.fileno()}")) as file:
        np.savez(file, numbers=np.arange(5))
    with np.load(io.BytesIO(old.read_bytes().removeprefix(b"old"))) as archive:
        assert archive["numbers"].tolist() == [0, 1, 2, 3, 4]


def test_a_pipe_is_written_to(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert reader.read() == b"new" and pipe.is_fifo()


@pytest.mark.parametrize("save", [np.save, np.savez])
@pytest.mark.parametrize("size", [100, 100_000])
def test_a_write_that_is_cut_short_names_the_file_and_leaves_the_old_one(old, save, size):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(OSError) as failure, whole_file(old) as file:
            save(file, np.ones(size))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (failure.value.errno, failure.value.filename) == (errno.EFBIG, str(old))
    assert list(old.parent.iterdir()) == [old] and old.read_bytes() == b"old"


@pytest.mark.parametrize("step", ["open", "write", "fsync", "replace"])
def test_a_failure_at_any_step_names_the_file(old, monkeypatch, step):
    with monkeypatch.context() as patch, pytest.raises(OSError) as failure:
        patch.setattr(os, step, failing(errno.ENOSPC))
        write(old)
    assert (failure.value.errno, failure.value.filename) == (errno.ENOSPC, str(old))
    assert list(old.parent.iterdir()) == [old] and old.read_bytes() == b"old"


@pytest.mark.parametrize(("path", "cause"), [("/dev/full", "No space left"), ("/dev/fd/987", "Bad file descriptor")])
def test_a_failing_device_is_named(path, cause):
    with pytest.raises(OSError, match=f"{cause}.*'{path}'"):
        write(path)


def test_an_interruption_leaves_only_the_old_file(old):
    with pytest.raises(KeyboardInterrupt), whole_file(old) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert list(old.parent.iterdir()) == [old] and old.read_bytes() == b"old"
