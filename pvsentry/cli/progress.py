"""Progress on standard error: a bar on a terminal, a plain line now and then elsewhere, nothing on a short run."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Self, TypeVar

from pvsentry.reports.wording import printable

T = TypeVar("T")

SECONDS_BEFORE_BAR = 0.5
SECONDS_BETWEEN_LINES = 10.0


def track(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """The same items, counted as each one is finished with."""
    with Progress(label, total) as progress:
        for item in items:
            yield item
            progress.done += 1


class Progress:
    """Shows that a `with` block is at work. Where there is a total, the block counts up `done`."""

    def __init__(self, label: str, total: int | None = None) -> None:
        self.done = 0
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

    def describe(self, label: str) -> None:
        self._label = label

    def _print_lines(self) -> None:
        started = time.monotonic()
        while not self._finished.wait(SECONDS_BETWEEN_LINES):
            count = f"{self.done:,} of {self._total:,}, " if self._total else ""
            print(
                f"{printable(self._label)}: {count}{time.monotonic() - started:.0f} s so far",
                file=sys.stderr,
                flush=True,
            )

    def _draw_bar(self) -> None:
        if self._finished.wait(SECONDS_BEFORE_BAR):
            return
        from rich import console, progress

        counted = (self._total or 0) > 1
        figures = [progress.MofNCompleteColumn(), progress.TimeRemainingColumn()] if counted else []
        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            *(figures or [progress.TimeElapsedColumn()]),
            console=console.Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task(printable(self._label), total=self._total if counted else None, completed=self.done)
            while not self._finished.wait(0.15):
                bar.update(task, description=printable(self._label), completed=self.done, refresh=True)
