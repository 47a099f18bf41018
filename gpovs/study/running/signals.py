"""Ending a run as tidily for a scheduler or a closed terminal as for Ctrl-C."""

from __future__ import annotations

import contextlib
import functools
import os
import signal
import threading
from collections.abc import Iterator

_SIGNALS = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")]
# The signals that a thread holds back while it forks.
_forking = threading.local()


@contextlib.contextmanager
def signals_as_ctrl_c() -> Iterator[None]:
    """SIGTERM and SIGHUP raise KeyboardInterrupt, unless the program handles or ignores them.

    Only the main thread can arrange that. A child that is forked meanwhile ends on them as usual.
    """
    main = threading.current_thread() is threading.main_thread()
    fatal = [each for each in _SIGNALS if main and signal.getsignal(each) == signal.SIG_DFL]
    _watch_forks()
    try:
        for each in fatal:
            signal.signal(each, _interrupt)
        yield
    finally:
        # A simulator or a callback may have set a handler of its own since.
        for each in _handled().intersection(fatal):
            signal.signal(each, signal.SIG_DFL)


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt


def _handled() -> set[signal.Signals]:
    return {each for each in _SIGNALS if signal.getsignal(each) is _interrupt}


@functools.cache
def _watch_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_hold, after_in_parent=_release, after_in_child=_reset)


def _hold() -> None:
    """Python would discard a signal that reached the child before its handler was reset."""
    handled = _handled()
    _forking.held = handled - signal.pthread_sigmask(signal.SIG_BLOCK, handled)


def _release() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, vars(_forking).pop("held", ()))


def _reset() -> None:
    for each in _handled():
        signal.signal(each, signal.SIG_DFL)
    _release()
