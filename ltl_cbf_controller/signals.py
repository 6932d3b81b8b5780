"""Ctrl-C and SIGTERM: never in the middle of a record, nor before the last commands are sent."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

# Names the process whose death, however sudden, must stop this one.
PARENT_VARIABLE = "LTL_CBF_PARENT"


def _stop_signals() -> list[signal.Signals]:
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([] if under_nohup else [signal.SIGHUP])]


class Interrupts(ExitStack):
    """While this is entered, a request to terminate raises KeyboardInterrupt, as Ctrl-C does."""

    received = False
    _holding = False

    def __enter__(self) -> Interrupts:
        if threading.current_thread() is threading.main_thread():
            for number in _stop_signals():
                previous = signal.signal(number, self._handle)
                self.callback(signal.signal, number, previous or signal.SIG_DFL)
        return self

    @contextmanager
    def held(self) -> Iterator[None]:
        """Within this, a signal only sets `received`."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """For imports, as compiled modules turn an interrupt into an error of their own."""
        with self.held():
            yield
        if self.received:
            raise KeyboardInterrupt

    def _handle(self, _number: int, _frame: object) -> None:
        self.received = True
        if not self._holding:
            raise KeyboardInterrupt


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Catches SIGINT, SIGTERM and SIGHUP, and gives a function that tells whether to stop."""
    caught: list[int] = []
    parent = os.environ.get(PARENT_VARIABLE)
    before = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in _stop_signals()}
    try:
        yield lambda: bool(caught) or parent not in (None, str(os.getppid()))
    finally:
        for number, handler in before.items():
            # ros2 launch repeats the terminal's SIGINT, which must not cut the clean-up short.
            is_stopping = caught or signal.getsignal(number) == signal.SIG_IGN
            signal.signal(number, signal.SIG_IGN if is_stopping else handler)
