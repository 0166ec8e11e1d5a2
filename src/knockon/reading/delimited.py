"""Text tables: separated by commas, semicolons, tabs or bars."""

from __future__ import annotations

import csv
import io
import re
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from knockon.notices import Notice
from knockon.problems import InputError, Problem, counted
from knockon.reading.block import Block
from knockon.reading.cells import Cells, check_size, unreadable
from knockon.reading.grid import HEAD_ROWS, Grid, HeaderFinder
from knockon.reading.headers import is_comment
from knockon.reading.labels import Strings, fold, strings
from knockon.reading.log import ROWS_LISTED

_SEPARATORS = {";": "semicolon", "\t": "tab", "|": "bar", ",": "comma"}
_DECLARED = re.compile(rb'"?sep=([^\r\n])"?[,;\t ]*\n', re.IGNORECASE)
_QUOTE_ADVICE = 'Close it, or write a quotation mark inside a quoted cell twice: "5"" disks".'


def text_grid(data: bytes, file: str, find_header: HeaderFinder) -> Grid:
    """`data` is UTF-8. Rows are numbered as a spreadsheet shows them."""
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a\0\n")
    if b"\0" in data:
        row = data.count(b"\n", 0, data.index(0)) + 1
        message = "there is a NUL character, so the file is damaged or is not text."
        raise unreadable(file, message, "Give a CSV, Excel or Parquet file.", row)
    if not data or data.isspace():
        raise unreadable(file, "the file is empty.", "Give a header and rows below it.")
    if data[:200].lstrip()[:20].lower().startswith((b"<?xml", b"<html", b"<!doctype", b"<table")):
        raise unreadable(file, "this is a web page or XML.", "Save it as CSV or xlsx.")
    declared = _DECLARED.match(data)
    start = declared.end() if declared else 0
    cut = data.find(b"\n", start + 300_000, start + 2_000_000)
    head = data[start : cut if cut > 0 else start + 2_000_000].decode(errors="ignore")
    lines = [line + "\n" for line in head.split("\n", HEAD_ROWS)[:HEAD_ROWS]]
    candidates = [declared[1].decode("latin-1")] if declared else list(_SEPARATORS)
    candidates = [mark for mark in candidates if mark in head and mark != '"'] or [","]
    _, separator, at, rows, used = max(
        (_separator_fit(lines, mark, find_header) for mark in candidates),
        key=lambda trial: trial[0],
    )
    if not rows:
        raise unreadable(file, "it has no header.", "Give a header and rows below it.")
    header, first_row = rows[at], at + 2 + bool(declared)
    below = [row for row in rows[at + 1 :] if any(row)]
    labels = {fold(row[0]) for row in below}
    if len(below) > 1 and len(below[-1]) == len(header) + 1 and fold(header[0]) in labels - {""}:
        header = ["", *header]  # a matrix with no corner cell, as R writes it
    body = data[start + len("".join(lines[:used]).encode()) :]
    check_size(file, body.count(b"\n"), len(header))
    form = {"format": "text", "separator": _SEPARATORS.get(separator, separator)}
    titles = [" ".join(filter(None, row)) for row in rows[:at]]
    grid = Block(Grid([], form), header, [], list(range(len(header))), np.zeros(0, int), titles)
    padded_quotes = separator + ' "' in head
    columns = None if padded_quotes else _even_rows(body, separator, len(header))
    if columns is None:
        columns = _uneven_rows(body, separator, grid, first_row, file)
    grid.rows = np.arange(len(columns[0])) + first_row
    if b'"' in body:
        _check_quotes(columns, separator, first_row, file)
    if b"=" in body or b"'" in body:
        columns = [_unescaped(column) for column in columns]
    above: list[list[str]] = (
        [[]] * bool(declared) + [[" ".join(filter(None, row))] for row in rows[:at]] + [header]
    )
    tops = [strings(row[n] if n < len(row) else "" for row in above) for n in range(len(header))]
    whole = [Cells.of_text(pa.concat_arrays(pair)) for pair in zip(tops, columns, strict=True)]
    return Grid(whole, form, notices=grid.notices)


def _separator_fit(
    lines: list[str], separator: str, find_header: HeaderFinder
) -> tuple[tuple[int, bool, float], str, int, list[list[str]], int]:
    """How well a separator fits, the header's place, the first rows, and lines up to the body."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # a huge cell; the rows before it are enough to judge by
    if not any(any(row) for row in rows):
        return (-1, False, 0.0), separator, 0, [], 0
    at, named = find_header(rows)
    if not rows[at]:
        at = next(at for at, row in enumerate(rows) if any(row))
    widths = [len(row) == len(rows[at]) for row in rows[at:] if any(row)]
    fit = (named, len(rows[at]) > 1, sum(widths) / max(len(widths), 1))
    return fit, separator, at, rows, ends[at]


def _even_rows(body: bytes, separator: str, width: int) -> list[Strings] | None:
    """Arrow's CSV reader. None unless every row but a footer is as wide as the header."""
    footer: list[list[str]] = []
    end = len(body)
    while len(footer) < 20 and (cut := body.rfind(b"\n", 0, end)) > 0:
        line = body[cut + 1 : end].decode()
        if '"' in line or (line and line.count(separator) > 0):
            break
        footer.insert(0, [line] + [""] * (width - 1))
        end = cut
    names = [str(at) for at in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)[: end + 1 if footer else end]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 24, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except (pa.ArrowException, ValueError):
        return None
    return [
        pa.concat_arrays([*column.chunks, strings(row[at] for row in footer)])
        for at, column in enumerate(table.columns)
    ]


def _uneven_rows(
    body: bytes, separator: str, grid: Block, first_row: int, file: str
) -> list[Strings]:
    """Short rows are padded. A long one has probably slipped sideways, and is an error."""
    width, text = len(grid.header), io.TextIOWrapper(io.BytesIO(body), "utf-8", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=separator != " ")
    chunks: list[list[Strings]] = [[strings([])] for _ in range(width)]
    problems, short, number = [], [], first_row
    try:
        while rows := list(islice(reader, 20_000)):
            for at, row in enumerate(rows):
                if len(row) == width:
                    continue
                if is_comment(row):
                    row[:] = [separator.join(row)]
                elif any(cell.strip() for cell in row[width:]):
                    message = f"the row has {len(row)} cells, and the header has {width}."
                    advice = f'Put quotation marks around any cell that holds a "{separator}".'
                    problems.append(Problem(message, advice, file, number + at))
                elif len(row) < width and sum(map(bool, row)) > 1:
                    short.append(number + at)
                rows[at] = row[:width] + [""] * (width - len(row))
            if len(problems) > ROWS_LISTED:
                break
            for chunk, cells in zip(chunks, zip(*rows, strict=True), strict=True):
                chunk.append(strings(cells))
            number += len(rows)
    except csv.Error:
        message = "a cell does not end; a quotation mark may be left open."
        raise unreadable(file, message, _QUOTE_ADVICE, first_row + reader.line_num - 1) from None
    if problems:
        raise InputError(problems[:ROWS_LISTED])
    if short:
        few = f"{counted(len(short), 'row')} with fewer cells than the header, from row {short[0]}"
        grid.notices.append(Notice(f"{few}: the last cells were taken as empty.", "repair"))
    return [pa.concat_arrays(chunk) for chunk in chunks]


def _check_quotes(columns: list[Strings], separator: str, first_row: int, file: str) -> None:
    """Refuse a cell that holds a whole row: an unclosed quotation mark has swallowed it."""
    mark = f"\\x{{{ord(separator):x}}}"
    whole_row = rf"\n(?:[^\n{mark}]*{mark}){{{min(len(columns) - 1, 200)}}}"
    for column in columns:
        if pc.any(pc.match_substring(column, "\n")).as_py():
            at = pc.index(pc.match_substring_regex(column, whole_row), True).as_py()
            if at >= 0:
                message = "a quotation mark is left open, and swallows the rows below."
                raise unreadable(file, message, _QUOTE_ADVICE, first_row + at)


def _unescaped(column: Strings) -> Strings:
    """Undo what writers add to keep a spreadsheet from changing text: ="007" and '=SUM."""
    if pc.any(pc.starts_with(column, '="')).as_py():
        column = pc.replace_substring_regex(column, r'^="([^"]*)"$', r"\1")
    if pc.any(pc.starts_with(column, "'")).as_py():
        column = pc.replace_substring_regex(column, r"^'([-=+@]|[0-9.,]+$)", r"\1")
    return column
