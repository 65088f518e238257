"""Making every request to stop act as Ctrl-C, so that workers are stopped and partial files removed."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# `timeout` and a closing terminal signal twice, and the second must not cut the cleaning up short.
_CLEANING_SECONDS = 2.0
_RETRY_SECONDS = 0.05


@contextmanager
def stop_signals() -> Iterator[None]:
    """Inside, SIGINT, SIGTERM and SIGHUP raise KeyboardInterrupt. One that is ignored, as under nohup, stays so."""
    asked = False
    deaf_until = 0.0
    usual_hook = sys.unraisablehook

    def interrupt(number: int, frame: Any) -> None:
        nonlocal asked, deaf_until
        asked = True
        if time.monotonic() >= deaf_until:
            deaf_until = time.monotonic() + _CLEANING_SECONDS
            raise KeyboardInterrupt

    def ask_again(unraisable: Any) -> None:
        """Python drops an exception in a finaliser or a callback from C, and numba's compiler runs many."""
        nonlocal deaf_until
        if not (asked and isinstance(unraisable.exc_value, KeyboardInterrupt)):
            usual_hook(unraisable)
            return
        deaf_until = 0.0
        retry = threading.Timer(_RETRY_SECONDS, signal.raise_signal, [handled[0]])
        undo.callback(retry.cancel)
        retry.start()

    in_main_thread = threading.current_thread() is threading.main_thread()  # no other may handle a signal
    handled = [number for number in _STOP_SIGNALS if in_main_thread and _is_unclaimed(number)]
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


def _is_unclaimed(number: int) -> bool:
    return signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler)
