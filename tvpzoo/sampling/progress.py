"""The progress bar of a sampler or a study."""

import contextlib
from collections.abc import Iterator
from typing import Protocol

from rich.markup import escape
from rich.progress import Progress, TextColumn, TimeElapsedColumn


class Show(Protocol):
    """A progress bar, as the work sees it."""

    def __call__(self, done: float, note: str = "") -> None:
        """Set how much is done, and the text beside the bar."""


def show_nothing(done: float, note: str = "") -> None:
    """Stand in for a bar that is not wanted."""


@contextlib.contextmanager
def progress_bar(shown: bool, description: str, total: float) -> Iterator[Show]:
    """Show a bar. It starts no thread, so forking stays safe."""
    if not shown:
        yield show_nothing
        return
    columns = (
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}"),
    )
    with Progress(*columns, auto_refresh=False) as bar:
        task = bar.add_task(description, total=total, note="")
        drawn = 0.0

        def show(done: float, note: str = "") -> None:
            nonlocal drawn
            if done < bar.tasks[0].completed:  # a further round, so the clocks must run again
                bar.tasks[0].finished_time = None
            is_due = bar.get_time() - drawn > 0.2
            bar.update(task, completed=done, note=escape(note), refresh=is_due)
            drawn = bar.get_time() if is_due else drawn

        yield show
