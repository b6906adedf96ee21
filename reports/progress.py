"""Progress and remarks, on stderr."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from dynprov.reports.screen import for_screen


def _console() -> Console:
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(message: str) -> None:
    _console().print(for_screen(message, sys.stderr))


class Bars:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def close(self) -> None:
        """Leave the bars where they stand, so that what is said next comes below them."""
        if self._progress.live.is_started:
            self._progress.stop()
        for task in self._progress.task_ids:
            self._progress.update(task, visible=False)

    def counter(self, title: str, total: int) -> Callable[[], None]:
        """A bar, and the function that moves it on by one."""
        if not total:
            return lambda: None
        task = self._progress.add_task(title, total=total, detail=f"0/{total}")
        done = 0
        self._progress.start()

        def advance() -> None:
            nonlocal done
            done += 1
            self._progress.update(task, completed=done, detail=f"{done}/{total}")
            if done == total:
                self.close()

        return advance

    @contextmanager
    def transfer(self, title: str) -> Iterator[Callable[[int, int | None], None]]:
        """A passing bar, and the function that takes the bytes so far and in all."""
        task = self._progress.add_task(title, total=None, detail="")
        try:
            yield lambda done, total: self._progress.update(
                task, completed=done, total=total, detail=f"{done / 1e6:.1f} MB"
            )
        finally:
            self._progress.remove_task(task)


@contextmanager
def progress_bars() -> Iterator[Bars]:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[detail]}"),
        TimeElapsedColumn(),
    )
    with closing(Bars(Progress(*columns, console=_console(), refresh_per_second=4, redirect_stdout=False))) as bars:
        yield bars
