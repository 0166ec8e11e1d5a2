"""What commands show: progress and warnings on standard error, the answer on standard output."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from knockon.results.presentation import Printable

_COMPILING = "Compiling kernels for this machine. This happens once, and takes some seconds."


@contextmanager
def showing_progress() -> Iterator[None]:
    """A bar if standard error is a terminal, and in any case a word when kernels are compiled."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    from knockon.compute.kernel import on_first_compile
    from knockon.engine.progress import listening

    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    )
    task = bar.add_task("Reading", total=None)

    def update(step: str, done: int, planned: int) -> None:
        bar.tasks[task].total = planned or None
        bar.update(task, description=step, completed=done)

    with listening(update), on_first_compile(lambda: console.print(_COMPILING)):
        if console.is_terminal:
            bar.start()
        try:
            yield
        finally:
            if console.is_terminal:
                bar.stop()


def warn(warnings: Iterable[str]) -> None:
    from knockon.report.terminal import inert

    for warning in warnings:
        print(f"Warning: {inert(warning)}", file=sys.stderr)


def tell(message: str, *, gap: bool = False) -> None:
    """A remark on standard error, after all that went to standard output."""
    from knockon.report.terminal import inert

    sys.stdout.flush()
    print("\n" * gap + inert(message), file=sys.stderr)


def show(found: Printable) -> None:
    from rich.console import Console

    from knockon.report.terminal import renderable

    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may lie outside the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    console = Console(highlight=False)
    if console.is_terminal:
        console.print(renderable(found._view()), crop=False)
    else:
        print(found)
