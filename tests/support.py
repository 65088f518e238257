"""What several test files share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from typer.testing import CliRunner

from experiments.cli import app
from fom import Heston, Market

ROOT = Path(__file__).parent.parent
MODEL = Heston(v0=0.04, kappa=2.5, theta=0.04, sigma=0.66, rho=-0.8)
MARKET = Market(spot=100, rate=0.05, dividend=0.01)

# The standard box, for a strike of 1.
models = st.builds(
    Heston, st.floats(0.01, 0.25), st.floats(0.5, 5), st.floats(0.02, 0.25), st.floats(0.1, 1), st.floats(-0.9, 0)
)
markets = st.builds(Market, st.floats(0.7, 1.3), st.floats(0, 0.08), st.floats(0, 0.05))
maturities = st.floats(0.125, 2)


def covers(result, expected, slack=0.0):
    """Whether the result converged, and its own error reaches the expected value."""
    return np.all(result.converged) and np.all(np.abs(result.value - expected) <= result.error + slack)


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
