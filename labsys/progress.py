"""One line on the terminal that says what a long command is doing. It is erased when the work is done.

Commands call `show_progress`. The code that does the work calls `report`, which does nothing unless a line is shown.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_updates: list[Callable[[float | None, str], None]] = []


@contextmanager
def show_progress(activity: str) -> Iterator[None]:
    """Show the activity and its time so far on stderr, if that is a terminal. Print nothing to stdout meanwhile."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    detail_column = TextColumn("{task.fields[detail]}", markup=False)
    columns = (activity, BarColumn(20), TaskProgressColumn(), TimeElapsedColumn(), detail_column)
    line = Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4)
    if not console.is_interactive:  # a terminal that cannot erase a line
        yield
        return
    task = line.add_task(activity, total=None, detail="")
    _updates.append(
        lambda share, detail: line.update(task, total=None if share is None else 1, completed=share, detail=detail)
    )
    try:
        with line:
            yield
    finally:
        _updates.pop()


def report(share_done: float | None = None, detail: str = "") -> None:
    """Say how far the work is: a share from 0 to 1 if the whole is known, and a few words."""
    if _updates:
        _updates[-1](share_done, detail)
