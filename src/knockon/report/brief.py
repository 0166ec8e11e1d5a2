"""A view's short form, which the terminal and the notebook share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from knockon.report.blocks import (
    Blocks,
    Brief,
    Facts,
    Later,
    Note,
    Row,
    Table,
    Text,
    View,
    Words,
)
from knockon.report.tables import table_view


class Grid(NamedTuple):
    """A table's cells as text."""

    title: str
    headers: list[str]
    is_text: list[bool]  # by column; the others hold figures
    rows: list[tuple[str, ...]]
    caption: str


Part: TypeAlias = Text | Note | Facts | Grid


def joined(words: Words) -> str:
    return "".join(piece if isinstance(piece, str) else piece.text for piece in words)


def brief_parts(view: View) -> Iterator[Part]:
    """What follows the subtitle."""
    if view.lead:
        yield Text(view.lead)
    for headline in view.headlines:
        if headline.brief:
            detail = f" ({headline.detail})" if headline.detail else ""
            yield Text(f"{headline.label}: {headline.value}{detail}.")
    yield from _parts(view.opening, "")
    for section in filter(None, view.sections):
        yield from _parts(section.blocks, section.title)


def _parts(blocks: Blocks, section: str) -> Iterator[Part]:
    for block in blocks:
        match block:
            case Row():
                yield from _parts(block.blocks, section)
            case Later(brief=True):
                yield from _parts(block.make(), section)
            case Table(brief=Brief() as brief) if len(block.frame):
                yield _grid(block, brief, brief.title or block.title or section)
            case Note(brief=True, items=str() as words) if words:
                yield Text(words, title=block.title)
            case Note(brief=True) | Facts(brief=True) if block.items:
                yield block
            case Text(brief=True):
                yield block


def _grid(table: Table, brief: Brief, title: str) -> Grid:
    """A unit of money that all columns share goes in the title, and any other in its header."""
    count = len(table.frame)
    shown = min(brief.rows or count, count)
    own = {name: column for name, column in table.columns.items() if name not in brief.without}
    short = replace(table, columns=brief.columns or own, most_rows=shown)
    columns = table_view(short)["columns"]
    kinds = [column.kind for column in short.columns.values()]
    units = {c["unit"] for c, kind in zip(columns, kinds, strict=False) if kind == "money"}
    shared = units.pop() if len(units) == 1 else ""
    more = f"The first {shown:,} of {count:,} rows. " if shown < count else ""
    return Grid(
        f"{title} ({shared})" if shared else title,
        [c["title"] + (f" ({c['unit']})" if c["unit"] and not shared else "") for c in columns],
        [column["ranks"] is None for column in columns],
        list(zip(*(column["texts"] for column in columns), strict=True)),
        (more + brief.caption).strip(),
    )
