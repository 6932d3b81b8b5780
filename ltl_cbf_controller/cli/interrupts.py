"""Ctrl-C and SIGTERM end a command at once, but never in the middle of a record."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


class Interrupts(ExitStack):
    """While this is entered, a request to terminate raises KeyboardInterrupt, as Ctrl-C does."""

    received = False
    _holding = False

    def __enter__(self) -> Interrupts:
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
                numbers.append(signal.SIGHUP)
            for number in numbers:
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

    def _handle(self, _number: int, _frame: object) -> None:
        self.received = True
        if not self._holding:
            raise KeyboardInterrupt
