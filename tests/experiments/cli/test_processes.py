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
# In the place of a command's work: endless tasks, each with a result of so many bytes.
ENDLESS_COMMAND = """
import functools, itertools, signal, sys
from experiments.cli import app, console, main
from rom.running.workers import start_workers

@app.command()
@console.plain_failures
def endless(size: int):
    with start_workers(2) as pool:
        for done, _ in enumerate(pool.run(itertools.repeat(functools.partial(bytes, size)))):
            if done == 20:
                print("working", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""
SIGNAL_ON_IMPORT = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == "import" and about[0] in ("typer", "numpy") and signal.raise_signal({}))
from experiments.cli import main
main()
"""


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
            stop(train, workers_of(train))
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


def workers_of(process):
    with suppress(psutil.NoSuchProcess):
        return [child for child in process.children() if "LokyProcess" in " ".join(child.cmdline())]
    return []


@pytest.mark.parametrize(
    ("moment", "result_bytes", "send", "number"),
    [
        ("starting", 1, "killpg", signal.SIGINT),
        ("working", 1, "kill", signal.SIGINT),
        ("working", 3_000_000, "killpg", signal.SIGTERM),
    ],
)
def test_a_signal_ends_a_command_and_its_workers_with_one_line(moment, result_bytes, send, number):
    arguments = [sys.executable, "-c", ENDLESS_COMMAND, "endless", str(result_bytes)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(arguments, cwd=ROOT, start_new_session=True, **pipes) as command:
        try:
            if moment == "starting":
                wait_until(lambda: len(workers_of(command)) == 2)
            else:
                assert command.stdout.readline() == "working\n"
            children = command.children(recursive=True)
            getattr(os, send)(command.pid, number)
            said = command.communicate(timeout=GIVE_UP_SECONDS)[1]
        finally:
            with suppress(psutil.NoSuchProcess):
                command.kill()
    assert (command.returncode, said) == (130, "Interrupted.\n")
    wait_until(lambda: not any(map(is_alive, children)))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_the_first_imports_is_one_line_too(number):
    script = SIGNAL_ON_IMPORT.format(int(number))
    done = subprocess.run([sys.executable, "-c", script, "--help"], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "Interrupted.\n")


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
