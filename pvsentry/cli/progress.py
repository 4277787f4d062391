"""Progress on standard error: a bar on a terminal, a plain line now and then elsewhere, nothing on a short run."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Self, TypeVar

T = TypeVar("T")

SECONDS_BEFORE_BAR = 0.5
SECONDS_BETWEEN_LINES = 10.0


def track(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """The same items, counted as each one is finished with."""
    with Progress(label, total) as progress:
        for item in items:
            yield item
            progress.advance()


class Progress:
    """Shows that a `with` block is at work. The block may count its steps, with or without a total."""

    def __init__(self, label: str, total: int | None = None) -> None:
        self._done = 0
        self._label, self._total = label, total
        self._finished = threading.Event()
        self._thread = threading.Thread(
            target=self._draw_bar if sys.stderr.isatty() else self._print_lines, daemon=True
        )

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._thread.join()

    def advance(self) -> None:
        self._done += 1

    def _print_lines(self) -> None:
        started = time.monotonic()
        while not self._finished.wait(SECONDS_BETWEEN_LINES):
            count = f"{self._done:,} of {self._total:,}, " if self._total else f"{self._done:,}, " if self._done else ""
            print(
                f"{self._label}: {count}{time.monotonic() - started:.0f} s so far",
                file=sys.stderr,
                flush=True,
            )

    def _draw_bar(self) -> None:
        if self._finished.wait(SECONDS_BEFORE_BAR):
            return
        from rich import console, progress

        counted = (self._total or 0) > 1
        steps = progress.MofNCompleteColumn() if counted or self._done else progress.TextColumn("")
        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            steps,
            progress.TimeRemainingColumn() if counted else progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task(self._label, total=self._total if counted else None, completed=self._done)
            while not self._finished.wait(0.15):
                bar.update(task, completed=self._done, refresh=True)
