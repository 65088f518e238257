"""What several test files share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from experiments.cli import app

ROOT = Path(__file__).parent.parent


def observed_order(errors, ratio=2):
    return -np.polyfit(np.arange(len(errors)), np.log(errors), 1)[0] / np.log(ratio)


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def refusal(*arguments):
    """The one message with which the command refuses."""
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    (message,) = result.stderr.splitlines()
    return message


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
