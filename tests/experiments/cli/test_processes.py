"""What only a process of its own shows: signals, killed workers and the real standard output."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
import typer

import rom
from experiments.cli.console import plain_failures
from fom.support.storage import whole_file
from support import ROOT, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="These use Linux's signals and devices.")

COMMAND = [sys.executable, "-c", "from experiments.cli import main; main()"]
SPEC = """
contract = "european"
target = 0.1
samples = 48
validation_draws = 4
options = { modes = 8, bases = 1 }
"""
GIVE_UP_SECONDS = 120


def wait_until(condition):
    for _ in range(100 * GIVE_UP_SECONDS):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("It never happened.")


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_training_survives_being_stopped_in_every_way(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    arguments = ["train", tmp_path / "spec.toml", "--out", tmp_path / "model.npz"]

    def solves():
        return len(list(tmp_path.rglob("*.npy")))

    def stopped_by(stop):
        """The exit code and the messages of a run that is stopped once it has added a solve."""
        before = solves()
        with psutil.Popen([*COMMAND, *arguments, "--workers=2"], cwd=ROOT, stderr=subprocess.PIPE, text=True) as train:
            wait_until(lambda: solves() > before or train.poll() is not None)
            children = train.children(recursive=True)
            stop(train, [child for child in children if "LokyProcess" in " ".join(child.cmdline())])
            said = train.communicate(timeout=GIVE_UP_SECONDS)[1]
        wait_until(lambda: not any(map(is_alive, children)))
        assert not list(tmp_path.rglob("*.partial")) and not (tmp_path / "model.npz").exists()
        return train.returncode, [line for line in said.splitlines() if line and not line.endswith("% solving")]

    code, messages = stopped_by(lambda train, workers: train.terminate())
    assert (code, messages) == (130, ["Interrupted. Run the same command again to resume."])

    code, (message,) = stopped_by(lambda train, workers: workers[0].kill())
    assert code == 2 and message.startswith("error: A worker was killed") and message.endswith("again to resume.")

    kept = solves()
    resumed = run(*arguments, "--workers=1")
    assert resumed.exit_code == 0 and resumed.stderr.split()[0] == f"{kept / 48:.0%}"
    assert rom.load(tmp_path / "model.npz").meets_target


@pytest.fixture
def usual_signals():
    """The suite itself may be running under nohup, or in the background."""
    before = {
        number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def exit_code(command):
    with pytest.raises(typer.Exit) as ending:
        plain_failures(command)()
    return ending.value.exit_code


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_leaves_no_partial_file_even_if_it_comes_twice(tmp_path, usual_signals, name):
    number = getattr(signal, name)
    cleaned = []

    def command():
        with whole_file(tmp_path / "out"):
            try:
                signal.raise_signal(number)
            finally:
                signal.raise_signal(number)
                cleaned.append(name)

    assert exit_code(command) == 130 and cleaned and not list(tmp_path.iterdir())
    assert signal.getsignal(number) == signal.SIG_DFL


def test_a_signal_that_a_finaliser_swallows_still_stops_the_command(usual_signals):
    class Swallower:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def command():
        Swallower()
        wait_until(lambda: False)

    assert exit_code(command) == 130


def test_a_signal_that_becomes_another_exception_shows_no_traceback(usual_signals):
    def command():
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise SystemError("returned a result with an exception set") from None

    assert exit_code(command) == 130


def test_nohup_keeps_its_effect(usual_signals):
    def command():
        signal.raise_signal(signal.SIGHUP)
        raise typer.Exit(0)

    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    assert exit_code(command) == 0


@pytest.mark.parametrize("arguments", [["experiment", "--list"], ["--help"]])
def test_a_full_standard_output_is_one_message(arguments):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, *arguments], cwd=ROOT, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "error: standard output: No space left on device.\n")


def test_the_exit_code_holds_when_the_message_cannot_be_written_either():
    with open("/dev/full", "w") as full:
        assert subprocess.run([*COMMAND, "--version"], cwd=ROOT, stdout=full, stderr=full).returncode == 2


def test_a_full_disk_is_named_and_the_training_resumes(tmp_path, monkeypatch):
    (tmp_path / "spec.toml").write_text(SPEC.replace("48", "8"))
    monkeypatch.chdir(tmp_path)
    result = run("train", "spec.toml", "--out=/dev/full", "--workers=1")
    message = "error: /dev/full: No space left on device. Run the same training again to resume."
    assert (result.exit_code, result.stderr.splitlines()[-1]) == (2, message)
    assert sorted(os.listdir()) == ["full.solves", "spec.toml"]
