"""The command `heston-rom`.

`main` sets up `signals.py` and runs `commands.py`, which lists the commands. Each has a module of its name, which
parses its flags and only then imports its work. `options.py` holds the flags that several share, and `books.py` those
of a book. All print through `console.py`, which also turns a failure into one message.
"""

from typing import Any

from experiments.cli.signals import stop_at_once_on_signals


def main() -> None:
    stop_at_once_on_signals()  # before the imports, which take long enough to meet a Ctrl-C
    from experiments.cli.commands import run

    run()


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from experiments.cli.commands import app

    return app
