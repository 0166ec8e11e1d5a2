"""Parts of the book, as another table names them: by a column, and a value in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from knockon.compute.arrays import Flags, Ints, Texts
from knockon.problems import did_you_mean, some_of
from knockon.reading.labels import AMBIGUOUS, UNKNOWN, Labels, fold, strings
from knockon.reading.log import ReadingLog, RowLocations, quoted
from knockon.reading.study import Study


def column_named(name: str, columns: Sequence[str]) -> str:
    """The book's spelling of one column, or "id"; empty if there is none."""
    known = {"id": "id", "firm": "id", "name": "id"} | {c.casefold(): c for c in columns}
    if found := name if name in columns else known.get(name.strip().casefold()):
        return found
    wanted = fold(name).replace("_", "")
    alike = [column for column in columns if fold(column).replace("_", "") == wanted]
    return alike[0] if len(alike) == 1 else ""


def columns_named(study: Study, asked: Texts, places: RowLocations, log: ReadingLog) -> Texts:
    """Each row's column: by our name for it, or by the user's header. Raises InputError."""
    assert study._tables.book is not None
    columns, headers = list(study.portfolio.facilities.columns), study._tables.book.places.headers
    ours = {fold(header): name for name, header in headers[0].items()}
    found = {
        name: column_named(name, columns) or column_named(ours.get(fold(name), ""), columns)
        for name in set(asked) - {""}
    }
    by = np.array([found.get(name, "") for name in asked], object)
    places.copy().reject(
        log,
        (by == "") & (asked != ""),
        "by",
        lambda row: (
            f"the book has no column {quoted(asked[row])} to group by."
            + did_you_mean(asked[row], columns)
        ),
        f"Choose one of {some_of(['id', *columns], 20)}, or leave it empty for the whole book.",
    )
    log.raise_problems()
    return by


@dataclass(frozen=True, eq=False)
class Segments:
    """One column of the book. Values that differ in case or spacing are one."""

    name: str  # empty for the whole book
    of_facility: Ints  # a place in `values`, or one past them where the cell is empty
    values: Texts

    @classmethod
    def by(cls, study: Study, name: str) -> Segments:
        facilities = study.portfolio.facilities
        if name == "id":
            return cls(name, facilities.firm, study.portfolio.firms.ids)
        if name == "":
            return cls(name, np.zeros(len(facilities), np.int64), np.array([""], object))
        return cls.of(name, facilities.columns[name])

    @classmethod
    def of(cls, name: str, cells: Texts) -> Segments:
        labels = Labels.of(strings(cells)).merged()
        return cls(name, np.where(labels.codes < 0, len(labels.names), labels.codes), labels.names)

    def find(
        self, study: Study, values: Texts, rows: Flags, places: RowLocations, log: ReadingLog
    ) -> Ints:
        """For each row of another table, the place of its value. It is negative outside `rows`, and
        where the book has no such value."""
        assert study._tables.firms is not None
        known = study._tables.firms.match if self.name == "id" else self._labels.find
        found = np.full(len(values), UNKNOWN)
        found[rows] = known(strings(values[rows]))
        places.reject(
            log,
            found == AMBIGUOUS,
            "value",
            lambda row: f"{quoted(values[row])} could be several firms of the book.",
            "Write the id exactly as it stands there.",
        )
        return found

    def suggestion(self, value: str) -> str:
        return self._labels.suggestion(value)

    @property
    def _labels(self) -> Labels:
        return Labels.of(strings(self.values))
