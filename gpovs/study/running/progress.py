"""The progress bar."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TimeElapsedColumn,
    TimeRemainingColumn,
)


@contextlib.contextmanager
def progress_bar(
    shown: bool | None, done: int, total: int | None
) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the replications done. By default, shown only on a terminal."""
    console = Console(stderr=True)
    if not (console.is_terminal if shown is None else shown):
        yield lambda count: None
        return
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    # The simulator's own prints must stay on standard output if that is redirected.
    redirect = Console().is_terminal
    with Progress("Replications", *columns, console=console, redirect_stdout=redirect) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda count: bar.update(task, completed=count)
