"""What commands show: the answer on standard output, and warnings on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from knockon.formats import json_text
from knockon.problems import inert

if TYPE_CHECKING:
    from knockon.results.presentation import Printable


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}")


def tell(message: str, *, gap: bool = False) -> None:
    """A remark on standard error."""
    print("\n" * gap + inert(message), file=sys.stderr)


def say(*lines: str) -> None:
    """Lines of the answer."""
    print(*map(inert, lines), sep="\n")


def show_json(document: Any) -> None:
    print(json_text(document), end="")


def show(found: Printable) -> None:
    from rich.console import Console

    from knockon.report.terminal import as_text, renderable

    console = Console(highlight=False)
    if console.is_terminal:
        console.print(renderable(found._view(), console.encoding), crop=False)
    else:
        print(as_text(found._view(), console.encoding))
