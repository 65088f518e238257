"""The command `heston-rom`. `commands.py` lists its commands, each of which has a module here."""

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
