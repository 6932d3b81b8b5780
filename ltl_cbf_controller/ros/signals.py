"""Stopping between two callbacks, so that the last commands can still be sent."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Names the process whose death, however sudden, must stop this one.
PARENT_VARIABLE = "LTL_CBF_PARENT"


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Catches SIGINT, SIGTERM and SIGHUP, and gives a function that tells whether to stop."""
    caught: list[int] = []
    parent = os.environ.get(PARENT_VARIABLE)
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    before = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield lambda: bool(caught) or parent not in (None, str(os.getppid()))
    finally:
        for number, handler in before.items():
            # ros2 launch repeats the terminal's SIGINT, which must not cut the clean-up short.
            signal.signal(number, signal.SIG_IGN if caught else handler)
