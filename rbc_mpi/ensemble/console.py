"""A run and whoever watches it: progress on standard error, and the signals that stop it.

The command loads this as it starts, so it imports nothing slow.
"""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import RbcError

CHECKPOINT_SECONDS = 60.0  # the most work that a kill loses, by default
LINE_EVERY = 10.0  # s
# Windows has no USR1, and must get as far as the message that it needs WSL.
STOPPING = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGINT", "SIGUSR1")]
# Whether to show progress, or else a function that takes the share done and a line of text.
Shown = bool | Callable[[float, str], object]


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


class Progress:
    """Shows how far a run or a study is: a bar on a terminal, plain lines in a log."""

    def __init__(self, shown: Shown, opening: str = "loading kernels") -> None:
        self._listener = shown if callable(shown) else None
        self._shown, self._opening = shown and not self._listener, opening
        self._bar: Any = None
        self._start = self._last_line = time.monotonic()

    def __enter__(self) -> "Progress":
        if self._shown and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.BarColumn(bar_width=24),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=Console(stderr=True, soft_wrap=True),
                redirect_stdout=False,
                refresh_per_second=4,
            )
            self._task = self._bar.add_task(self._opening, total=None)
            self._bar.start()
            self._bar.console.show_cursor()  # or a kill would leave it hidden
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def say(self, text: str) -> None:
        """A line that stays."""
        if self._shown:
            print(text, file=sys.stderr, flush=True)

    def update(self, share: float, text: str, final: bool = False) -> None:
        """Report the expected share of the work that is done."""
        now = time.monotonic()
        if self._listener:
            self._listener(share, text)
        elif self._bar:
            self._bar.update(self._task, total=1.0, completed=share, description=text)
        elif final or now - self._last_line >= LINE_EVERY:
            self._last_line = now
            self.say(f"{now - self._start:6.1f} s {share:5.0%}  {text}")
