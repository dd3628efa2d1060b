"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable
from typing import Any

LINE_EVERY = 10.0  # s
# Whether to show progress, or else a function that takes the share done and a line of text.
Shown = bool | Callable[[float, str], object]


class Progress:
    """Shows how far a run or a study is. Use it as a context manager."""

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
