"""What every calibration returns: tables that the models read, and how far to trust them."""

from __future__ import annotations

import dataclasses
import html
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from knockon import formats
from knockon.calibration.inputs import Inputs
from knockon.formats import Kind, json_text, json_value
from knockon.notices import Notice
from knockon.options import Options
from knockon.problems import did_you_mean, refusal
from knockon.report.charts import Figure
from knockon.report.csv import csv_text
from knockon.storage.folder import OutputFolder
from knockon.version import VERSION

ALWAYS_WRITTEN = ("calibration.json", "report.html")
_ROWS_PRINTED = 20


class Shown(NamedTuple):
    """The columns of one table that people see, with their titles and kinds."""

    table: str
    title: str
    columns: Mapping[str, tuple[str, Kind]]
    brief: bool = True  # on the terminal too, not just in the report


class Picture(NamedTuple):
    title: str
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration:
    """Parameters fitted to data.

    Attributes:
        kind: what was calibrated.
        summary: the finding, in a sentence or two.
        tables: pandas frames by name, also reached as `result["sectors"]`. `save` writes each as
            NAME.csv. Beside a column `x` stand its standard error `x_se`, and the ends of its
            95 % interval, `x_low` and `x_high`.
        warnings: what the data cannot pin down, and what was assumed or left out.
        usage: a command that uses the saved files.
    """

    kind: str
    summary: str
    tables: Mapping[str, pd.DataFrame]
    usage: str
    _inputs: Inputs
    _options: Sequence[Options]
    _shown: Sequence[Shown]
    _pictures: Mapping[str, Picture]  # the chart of the fit comes first
    _texts: Mapping[str, str] = field(default_factory=dict)  # files that are not tables

    @property
    def notices(self) -> tuple[Notice, ...]:
        return (*self._inputs.notices, *self._inputs.log.notices)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.text for notice in self.notices)

    def __getitem__(self, table: str) -> pd.DataFrame:
        if table not in self.tables:
            raise KeyError(f"{table!r} is not among the tables: {', '.join(self.tables)}")
        return self.tables[table]

    def plot(self, chart: str = "fit") -> Figure:
        """A Plotly figure: the fit, or another of the report's charts."""
        if chart not in self._pictures:
            raise refusal(
                f'There is no chart "{chart}".{did_you_mean(chart, self._pictures)}',
                f"These are: {', '.join(self._pictures)}.",
            )
        return self._pictures[chart].draw()

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        groups = (*self._options, self._inputs.options)
        document = {
            "format": 1,
            "version": VERSION,
            "kind": self.kind,
            "summary": self.summary,
            **self.tables,
            "options": {k: v for group in groups for k, v in dataclasses.asdict(group).items()},
            "inputs": self._inputs.hashes,
            "warnings": self.warnings,
        }
        return dict(json_value(document))

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the tables, `calibration.json` and `report.html`, and return their paths."""
        files = {f"{name}.csv": csv_text(table) for name, table in self.tables.items()}
        files |= self._texts
        target = OutputFolder(folder, [*files, *ALWAYS_WRITTEN], inputs=self._inputs.paths)
        texts = (json_text(self.to_dict()), self._report())
        return target.write(files | dict(zip(ALWAYS_WRITTEN, texts, strict=True)))

    def __str__(self) -> str:
        parts = [self.summary]
        for shown in self._brief():
            rows = self._cells(shown)
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
            parts.append("\n".join([*lines, *self._more(shown)]))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return "\n\n".join([str(self), *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{html.escape(self.summary)}</strong></p>"]
        for shown in self._brief():
            header, *rows = self._cells(shown)
            parts.append(pd.DataFrame(rows, columns=header).to_html(index=False))
            parts += [f"<p>{line}</p>" for line in self._more(shown)]
        items = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        return "".join([*parts, f"<ul>{items}</ul>" if items else ""])

    def _brief(self) -> list[Shown]:
        return [shown for shown in self._shown if shown.brief and len(self[shown.table])]

    def _more(self, shown: Shown) -> list[str]:
        rest = len(self[shown.table]) - _ROWS_PRINTED
        return [f"and {rest:,} more in {shown.table}.csv"] if rest > 0 else []

    def _cells(self, shown: Shown) -> list[list[str]]:
        """The header and the first rows, as text."""
        frame, columns = self[shown.table].head(_ROWS_PRINTED), []
        for name, (title, kind) in shown.columns.items():
            columns.append([title, *(written(value, kind) for value in frame[name])])
            if _has_interval(frame, name):
                columns.append(["95% interval", *_intervals(frame, name, kind)])
        printable = [[_printable(cell) for cell in column] for column in columns]
        return [list(row) for row in zip(*printable, strict=True)]

    def _report(self) -> str:
        from knockon.report import page

        def table(shown: Shown) -> page.Table | None:
            frame, columns = self[shown.table].head(5001).copy(), {}
            for name, (title, kind) in shown.columns.items():
                columns[name] = page.Column(title, kind, decimals=_decimals(frame[name], kind))
                if _has_interval(frame, name):
                    frame[f"{name} interval"] = _intervals(frame, name, kind)
                    columns[f"{name} interval"] = page.Column("95% interval")
            frame = frame.reindex(self[shown.table].index)  # so that the page can count the rows
            place = {"title": shown.title, "key": shown.table, "whole_in": f"{shown.table}.csv"}
            return page.Table(frame, columns, **place) if len(frame) else None  # type: ignore[arg-type]

        charts = [
            page.Chart(
                picture.draw(), title=picture.title, caption=picture.caption, key=f"{key}-chart"
            )
            for key, picture in self._pictures.items()
        ]
        document = self.to_dict()
        options = {
            k: str(v)
            for k, v in document["options"].items()
            if str(v) not in ("None", "False", "{}")
        }
        limits = page.Note(
            [n.text for n in self._inputs.notices], title="Before you use this", tone="warning"
        )
        return page.Page(
            f"Calibration: {self.kind}",
            lead=self.summary,
            subtitle=" · ".join(self._inputs.hashes),
            opening=[limits],
            sections=[
                page.Section("Estimates", [table(shown) for shown in self._shown]),
                page.Section("The fit", charts),
                page.Section(
                    "Use and record",
                    [
                        page.Code(self.usage, title="To use the files in this folder, DIR"),
                        page.Note(
                            [n.text for n in self._inputs.log.notices],
                            title="How the input was read",
                        ),
                        page.Facts(options, title="Options"),
                        page.Facts(self._inputs.hashes, title="SHA-256 of the input"),
                    ],
                ),
            ],
        ).html()


def written(value: Any, kind: Kind = "number") -> str:
    """Three digits are as many as any calibration can stand behind."""
    if kind == "text":
        return "" if pd.isna(value) else str(value)
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    return formats.number(value, 3) if kind == "number" else formats.written(value, kind)


def span(low: float, high: float, kind: Kind = "number") -> str:
    unknown = math.isnan(low) or math.isnan(high)
    return formats.MISSING if unknown else f"{written(low, kind)} to {written(high, kind)}"


def _decimals(values: pd.Series, kind: Kind) -> int | None:
    """Enough for two digits of a PD that stands in one column with larger numbers."""
    small = values[values.between(1e-6, 0.01)] if kind == "number" else values[:0]
    return formats.decimals_for(small.min(), 2) if len(small) else None


def _has_interval(frame: pd.DataFrame, name: str) -> bool:
    return f"{name}_low" in frame and bool(frame[f"{name}_low"].notna().any())


def _intervals(frame: pd.DataFrame, name: str, kind: Kind) -> list[str]:
    ends = zip(frame[f"{name}_low"], frame[f"{name}_high"], strict=True)
    return [span(low, high, kind) for low, high in ends]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
