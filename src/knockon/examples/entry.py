"""What an example is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Example:
    """Something that `knockon example NAME DIR` writes.

    `build` gives its contents. A key without a dot, such as "book", is a table of a study, to be
    written as CSV or as a sheet. A key with one, such as "history.csv" or "case.toml", is a file.
    `about` goes into ABOUT.md, with credit where due. `commands` are things to try, in which
    `{dir}` stands for the folder.
    """

    name: str
    description: str
    build: Callable[[], Mapping[str, pd.DataFrame | str]]
    _: KW_ONLY
    about: str = ""
    commands: tuple[str, ...] = ()
