"""Signals that ask a run to save itself and stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import RbcError

# Windows has no USR1, and must get as far as the message that it needs WSL.
STOPPING = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGINT", "SIGUSR1")]


class Interrupted(RbcError):
    """A run stopped on a signal."""

    def __init__(self, number: int, saved: str) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}. {saved}")
        self.number, self.exit_status = number, 128 + number


@contextmanager
def caught_signals() -> Iterator[list[int]]:
    """Collect stopping signals in a list, however often they come, rather than die of them."""
    caught: list[int] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in STOPPING}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
