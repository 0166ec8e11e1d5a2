"""Tables with labels down the side and across the top."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from knockon.compute.arrays import Flags, Floats
from knockon.problems import some_of
from knockon.reading.cells import unreadable
from knockon.reading.headers import unit_of
from knockon.reading.labels import fold
from knockon.reading.table import Table

_TOTAL = re.compile(r"(row)?(totals?|sum|summe)(\(%\))?")


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    rows: list[str]
    columns: list[str]
    values: Floats  # NaN for an empty cell; a cell's own % sign has been applied
    marked: Flags  # the cell had such a sign
    lines: list[int]  # the index in the table of each row
    says_percent: bool  # the corner or a title does


def read_matrix(table: Table, largest: int, what: str) -> LabelledMatrix:
    """Raises InputError if the labels make no matrix. Bad cells mark their row as faulty."""
    order = table.in_order()
    if not len(table) or not order:
        raise unreadable(table.file, "there is no matrix here.", "Give labels and numbers.")
    if max(len(table), len(order)) > largest + 5:
        message = (
            f"it has {max(len(table), len(order) - 1):,} {what}, and the limit is {largest:,}."
        )
        raise unreadable(table.file, message, f"Merge {what} that are alike.")
    across = {fold(table.header(column)) for column in order}
    candidates = [*order[:3], order[-1]]
    overlaps = [len(across & set(map(fold, table.labels(c).names))) for c in candidates]
    side = candidates[int(np.argmax(overlaps))]
    first = table.cells(order[0])[0].replace(",", ".")
    unlabelled = len(order) in (len(table), len(table) + 1) and bool(table.header(order[0]))
    if unlabelled and 2 * max(overlaps) < len(table) and re.fullmatch(r"[-\d.e]+ ?%?", first):
        columns, rows = order, [table.header(column) for column in order][: len(table)]
        text = "the rows have no labels, and were taken to be in the order of the columns."
        table.note(text, "assumption")
    else:
        after = order[:-1] if side == order[-1] else order[order.index(side) + 1 :]
        columns, rows = after, table.text(side).tolist()
    down = set(map(fold, rows))
    aside = [c for c in columns if fold(table.header(c)) not in down and _is_aside(table, c)]
    if aside:
        table.note(f"the column {some_of(aside)} was left out.", "unused")
    columns = [column for column in columns if column not in aside]
    if not columns:
        raise unreadable(table.file, "there is no matrix here.", "Give labels and numbers.")
    parsed = [table.parse(column) for column in columns]
    values = np.column_stack([each.values for each in parsed])
    # A row with a label and nothing else is a subtitle, unless a column has that label.
    lines = [
        at
        for at, label in enumerate(rows)
        if fold(label) in across or table.places.faulty[at] or not np.isnan(values[at]).all()
    ]
    headers = [re.sub(r" ?(\(%\)|%)$", "", table.header(column)) for column in columns]
    for labels, where in (([rows[at] for at in lines], "row"), (headers, "column")):
        _check_labels(labels, where, table.file)
    table.reading.labels = headers
    captions = [*table.titles, *(table.header(column) for column in order)]
    return LabelledMatrix(
        [rows[at] for at in lines],
        headers,
        values[lines],
        np.column_stack([each.marked for each in parsed])[lines],
        lines,
        any(unit_of(caption) == "percent" for caption in captions),
    )


def _is_aside(table: Table, column: str) -> bool:
    """A column of totals, or of remarks."""
    cells = table.labels(column).names
    wordy = len(cells) and all(re.search(r"^[^\W\d]{4}", cell) for cell in cells)
    return bool(wordy or _TOTAL.fullmatch(fold(table.header(column))))


def _check_labels(labels: list[str], where: str, file: str) -> None:
    if "" in labels:
        raise unreadable(file, f"a {where} of the matrix has no label.", "Label it, or remove it.")
    seen: set[str] = set()
    for label in labels:
        if fold(label) in seen:
            raise unreadable(file, f'two {where}s have the label "{label}".', "Keep one of them.")
        seen.add(fold(label))
