"""The files of `--out`, and the making of those that are tables."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon.formats import Kind
from knockon.report.columns import column, is_known
from knockon.report.csv import csv_text
from knockon.report.frames import distribution_table, figure_table, segment_column, split_table
from knockon.report.wording import split_at_the_top
from knockon.report.workbook import Sheet, workbook_bytes

if TYPE_CHECKING:
    from knockon.analysis.answer import Answer
    from knockon.analysis.result import Result

SAVED, REPORT, WORKBOOK = "result.knockon", "report.html", "results.xlsx"
_CSV = {
    "run": ("distribution", "firms", "segments"),
    "rank": ("firms", "top_links", "groups"),
    "whatif": ("changes",),
    "sweep": ("sweep",),
    "compare": ("comparison",),
}
FILES = {
    command: ("result.json", SAVED, *(f"{name}.csv" for name in names), WORKBOOK, REPORT)
    for command, names in _CSV.items()
}
_DISTRIBUTION_ROWS = 2000  # in the workbook; distribution.csv has every one
_WIDE_ROWS = 20_000  # a workbook takes about a second per 100,000 cells
_RECORD = ("model", "firms", "links", "exposure", "seed", "scenarios", "version")
# Where a column's name means something else than it does in other tables.
_OWN_KINDS: dict[str, dict[str, Kind]] = {
    "summary": {"baseline": "money", "baseline_se": "money"},
    "grades": {
        prefix + name: "number"
        for prefix in ("", "baseline_")
        for name in ("mean", "mean_se", "sd", "sd_se")
    },
}


def table_files(found: Result | Answer) -> dict[str, str | bytes]:
    """The CSV files and the workbook."""
    tables = {name: _flat(table) for name, table in found.tables.items()}
    sheets = tables
    if hasattr(found, "years"):
        result: Any = found
        tables, document = _run_tables(result), result.to_dict()
        sheets = {
            "summary": figure_table(document),
            **({"contagion": split_table(document)} if split_at_the_top(document) else {}),
            **tables,
            "firms": _narrowed(tables["firms"]),
            "distribution": distribution_table(result, _DISTRIBUTION_ROWS),
            **_fact_tables(found.facts),
            **sheets,
        }
    about = pd.DataFrame(_about(found), columns=["item", "value"], dtype=object)
    return {
        **{f"{name}.csv": csv_text(tables[name]) for name in _CSV[found.command]},
        WORKBOOK: workbook_bytes([*map(_sheet, sheets, sheets.values()), Sheet("about", about)]),
    }


def _run_tables(result: Result) -> dict[str, pd.DataFrame]:
    return {
        "segments": result._attribution.by(segment_column(result)),
        "firms": result._attribution.per_firm(),
        "distribution": distribution_table(result),
    }


def _narrowed(firms: pd.DataFrame) -> pd.DataFrame:
    """A large book's sheet has no errors, and of the baseline only its ES."""
    if len(firms) <= _WIDE_ROWS:
        return firms
    main = [c for c in firms.columns if not c.endswith("_se") and not c.startswith("baseline_")]
    return firms[[*main, "baseline_es_contribution"]]


def _fact_tables(facts: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """Each fact as a table: a row per record, with nested names joined."""
    tables = {}
    for name in ("stress", "tranches", "collapse", "feedback", "checks"):
        if facts.get(name):
            flat = _flat(pd.json_normalize(facts[name], sep="_"))
            tables[name] = flat.loc[:, ~flat.columns.str.startswith("names")]
    return tables


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """With a named index as its first column, and lists as text."""
    flat = table.reset_index(allow_duplicates=True) if table.index.name else table.copy()
    for position, dtype in enumerate(flat.dtypes):
        if dtype == "object":
            cells = flat.iloc[:, position]
            joined = ["; ".join(map(str, c)) if isinstance(c, list) else c for c in cells]
            flat.isetitem(position, pd.Series(joined, index=flat.index).array)
    return flat


def _sheet(name: str, table: pd.DataFrame) -> Sheet:
    if name.endswith("_matrix"):  # its headers are the user's ids
        return Sheet(name, table, dict.fromkeys(table.columns[1:], "number"))
    own = _OWN_KINDS.get(name, {})
    numeric = [str(title) for title, dtype in table.dtypes.items() if dtype.kind in "iuf"]
    kinds = {title: own.get(title, column(title).kind) for title in numeric}
    notes = {title: column(title).note for title in numeric if is_known(title) and title not in own}
    return Sheet(name, table, kinds, {title: note for title, note in notes.items() if note})


def _about(found: Result | Answer) -> Iterator[tuple[str, Any]]:
    record = found._provenance
    if found._origin.remark:
        yield "note", found._origin.remark
    yield "command", found._origin.command_line
    for name in _RECORD:
        value = getattr(record, name)
        yield name, str(value) if name == "seed" else value  # a seed may be too long for Excel
    for warning in record.warnings:
        yield "warning", warning
    for table, digest in record.inputs.items():
        yield f"SHA-256 of {table}", digest
    for name, value in record.options.items():
        yield f"option {name}", json.dumps(value, ensure_ascii=False)
