"""Making every request to stop act as Ctrl-C, so that workers are stopped and partial files removed."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

INTERRUPTED = "Interrupted."
INTERRUPTED_CODE = 130  # the shell's exit code for Ctrl-C

_STANDARD_ERROR = 2
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# `timeout` and a closing terminal signal twice, and the second must not cut the cleaning up short.
_CLEANING_SECONDS = 2.0
_RETRY_SECONDS = 0.05

_deaf_until = 0.0


def stop_at_once_on_signals() -> None:
    """For the rest of this process. Outside `stop_signals` there is nothing to clean up."""
    for number in _unclaimed():
        signal.signal(number, _stop_at_once)


def _stop_at_once(number: int, frame: Any) -> None:
    if time.monotonic() < _deaf_until:
        return
    if not _deaf_until:  # or the command has said it
        with suppress(OSError):
            os.write(_STANDARD_ERROR, f"{INTERRUPTED}\n".encode())
    os._exit(INTERRUPTED_CODE)


@contextmanager
def stop_signals() -> Iterator[None]:
    """Inside, SIGINT, SIGTERM and SIGHUP raise KeyboardInterrupt. One that is ignored, as under nohup, stays so."""
    global _deaf_until
    _deaf_until = 0.0
    asked = False
    usual_hook = sys.unraisablehook

    def interrupt(number: int, frame: Any) -> None:
        global _deaf_until
        nonlocal asked
        asked = True
        if time.monotonic() >= _deaf_until:
            _deaf_until = time.monotonic() + _CLEANING_SECONDS
            raise KeyboardInterrupt

    def ask_again(unraisable: Any) -> None:
        """Python drops an exception in a finaliser or a callback from C, and numba's compiler runs many."""
        global _deaf_until
        if not (asked and isinstance(unraisable.exc_value, KeyboardInterrupt)):
            usual_hook(unraisable)
            return
        _deaf_until = 0.0
        retry = threading.Timer(_RETRY_SECONDS, signal.raise_signal, [handled[0]])
        undo.callback(retry.cancel)
        retry.start()

    handled = _unclaimed()
    with ExitStack() as undo:
        for number in handled:
            undo.callback(signal.signal, number, signal.signal(number, interrupt))
        undo.callback(setattr, sys, "unraisablehook", usual_hook)
        sys.unraisablehook = ask_again
        try:
            yield
        except Exception:
            if not asked:  # otherwise this is the interruption, as compiled code or an import has dressed it
                raise
        if asked:
            raise KeyboardInterrupt


def _unclaimed() -> list[int]:
    if threading.current_thread() is not threading.main_thread():  # no other may handle a signal
        return []
    usual = (signal.SIG_DFL, signal.default_int_handler, _stop_at_once)
    return [number for number in _STOP_SIGNALS if signal.getsignal(number) in usual]
