"""Progress on standard error: a bar at a terminal, and a line for each tenth anywhere else."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Yields a function to call after each step."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        parts = (*Progress.get_default_columns(), MofNCompleteColumn())
        console = Console(file=sys.__stderr__)
        with Progress(*parts, console=console, transient=True, redirect_stderr=False) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda: bar.advance(task)
        return

    def step() -> None:
        nonlocal done
        done += 1
        if done * 10 // total > (done - 1) * 10 // total:
            tell(f"{label}: {done}/{total}")

    yield step


@contextmanager
def silenced() -> Iterator[None]:
    """Say nothing meanwhile."""
    with redirect_stderr(io.StringIO()):
        yield


def tell(news: str) -> None:
    """Say what is going on."""
    print(news, file=sys.stderr, flush=True)
