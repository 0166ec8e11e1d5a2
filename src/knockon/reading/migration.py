"""The migration matrix as agencies print it: in percent or counts, with withdrawn ratings."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from knockon.compute.arrays import Floats
from knockon.portfolio import Migration
from knockon.problems import InputError, Problem, did_you_mean, some_of
from knockon.reading import limits
from knockon.reading.cells import unreadable
from knockon.reading.grades import agency_rank, is_default, is_withdrawn
from knockon.reading.labels import fold
from knockon.reading.matrix import LabelledMatrix, read_matrix
from knockon.reading.numbers import UNIT_DIGITS, shift_point
from knockon.reading.table import Table

LARGEST_REPAIR = 0.005
_ORDER = "Put the best grade first and default last, in the rows and in the columns."


def read_migration(table: Table, repair: bool) -> Migration:
    given = read_matrix(table, limits.GRADES, "grades")
    kept = [at for at, grade in enumerate(given.columns) if not is_withdrawn(grade)]
    grades = [given.columns[at] for at in kept]
    row_of = _rows_by_grade(given, grades, table.file)
    if table.places.faulty.any():
        raise InputError([])  # the bad cells have been reported
    has_default_row = row_of[-1] >= 0 and bool(np.nansum(np.abs(given.values[row_of[-1]])))
    used = row_of if has_default_row else row_of[:-1]
    lines = [int(table.rows[given.lines[at]]) for at in used]
    if np.isnan(given.values[used]).any():
        table.note("empty cells were read as 0.", "assumption")
    values = _as_fractions(np.nan_to_num(given.values[used]), given, used, table)
    problems = [
        Problem(f"{values[i, j]:g} is negative.", "", table.file, lines[i], given.columns[j])
        for i, j in np.argwhere(values < 0)
    ]
    problems = problems or _check_sums(values, grades, lines, table, repair)
    if problems:
        raise InputError(problems)
    if len(kept) < len(given.columns):
        withdrawn = np.delete(values, kept, axis=1).sum(axis=1)
        table.note(
            f"withdrawn ratings ({some_of(g for g in given.columns if is_withdrawn(g))}, up to "
            f"{withdrawn.max():.2%} of a row) were spread pro rata over the other grades.",
            "repair",
        )
    values = values[:, kept]
    if not values.sum(axis=1).all():
        at = int(values.sum(axis=1).argmin())
        raise unreadable(table.file, f'every "{grades[at]}" is withdrawn.', "Drop it.", lines[at])
    matrix = np.eye(len(grades))
    matrix[: len(values)] = values / values.sum(axis=1, keepdims=True)
    if not has_default_row and agency_rank(grades[-1]):
        message = f'the last grade, "{grades[-1]}", must be default, but that is a live rating.'
        raise unreadable(table.file, message, 'Add a last column for default, named "D".')
    _check_order(matrix, grades, table.file, lines[-1], repair)
    if not has_default_row:
        text = f'"{grades[-1]}" has no figures of its own, and was taken as default for ever.'
        table.note(text, "assumption")
    return Migration(tuple(grades), matrix)


def _rows_by_grade(given: LabelledMatrix, grades: list[str], file: str) -> list[int]:
    """The row of each grade. The last grade may have none: -1."""
    if len(grades) < 2:
        raise unreadable(file, "a migration matrix needs a grade and default.", _ORDER)
    early = [grade for grade in grades[:-1] if is_default(grade)]
    a_to_g_scale = is_default(grades[-1]) and [fold(grade) for grade in early] == ["d"]
    if early and not a_to_g_scale:
        message = f'the grades are in the wrong order: "{early[0]}" is default but is not last.'
        raise unreadable(file, message, _ORDER)
    position = {fold(grade): at for at, grade in enumerate(grades)}
    row_of, problems = [-1] * len(grades), []
    for row, label in enumerate(given.rows):
        at = position.get(fold(label), len(grades) - 1 if is_default(label) else None)
        if at is not None and row_of[at] < 0:
            row_of[at] = row
        elif not is_withdrawn(label):
            message = f'the row "{label}" has no column.{did_you_mean(label, grades)}'
            problems.append(Problem(message, "Give rows and columns the same labels.", file))
    problems += [
        Problem(f'the grade "{grade}" has no row.', "Only default may go without. " + _ORDER, file)
        for grade, row in zip(grades[:-1], row_of, strict=False)
        if row < 0
    ]
    if problems:
        raise InputError(problems)
    return row_of


def _as_fractions(values: Floats, given: LabelledMatrix, used: list[int], table: Table) -> Floats:
    """Convert from counts or percent, as told by the median of the rows' sums."""
    marked = given.marked[used]
    sums = values.sum(axis=1)
    typical = float(np.median(sums))
    unit = table.stated_unit("migration")
    if unit is None:
        whole = (values == np.floor(values)).all() and not marked.any()
        # Whole percentages miss 100 by rounding or withdrawals; counts differ more.
        like_percent = given.says_percent or (sums.min() >= 75 and sums.max() <= 105)
        if whole and typical > 1.5 and not like_percent:
            unit = "counts"
        else:
            unit = "percent" if typical > 10 else "fraction"
    table.reading.units["matrix"] = "as marked in each cell" if marked.any() else unit
    if unit == "counts":
        table.note("the matrix holds counts; each row was divided by its sum.", "repair")
        return values / np.where(sums > 0, sums, 1)[:, None]
    if unit != "fraction":
        table.note(f"the matrix was read in {unit}.", "repair")
    return np.where(marked, values, shift_point(values, UNIT_DIGITS[unit]))


def _check_sums(
    values: Floats, grades: list[str], lines: list[int], table: Table, repair: bool
) -> list[Problem]:
    sums = values.sum(axis=1)
    off = np.abs(sums - 1)
    advice = (
        "If the rest is withdrawn ratings, or these are counts, pass --repair to rescale the rows."
        if np.abs(values.sum(axis=0) - 1).max() > LARGEST_REPAIR
        else "The columns sum to 1, so transpose it: each row is the grade that a firm starts in."
    )
    problems = [
        Problem(
            f'the row "{grades[at]}" sums to {sums[at]:.4g}, not 1.',
            advice if sums[at] else "Fill it in, or drop the grade's row and column.",
            table.file,
            lines[at],
        )
        for at in np.flatnonzero((sums == 0) | ((off > LARGEST_REPAIR + 1e-12) & (not repair)))
    ]
    if not problems and off.max() > 1e-9:
        worst = int(off.argmax())
        table.note(
            f'rows were rescaled to sum to 1; the furthest off was "{grades[worst]}", '
            f"at {sums[worst]:.6g}.",
            "repair",
        )
    return problems


def _check_order(
    matrix: Floats, grades: list[str], file: str, last_line: int, repair: bool
) -> None:
    last = grades[-1]
    if matrix[-1, -1] < 1 - 1e-12:
        if is_default(last):
            message = (
                f'the default grade "{last}" does not absorb: {1 - matrix[-1, -1]:.2%} leave it.'
            )
            raise unreadable(file, message, "Put 1 in its own column and 0 elsewhere.", last_line)
        message = f'the last grade, "{last}", must be default, but it does not absorb.'
        raise unreadable(file, message, _ORDER + " Default's row is 0, ..., 0, 1.", last_line)
    live, pd = grades[:-1], matrix[:-1, -1]
    ranks = [rank for grade in live if (rank := agency_rank(grade))]
    if len(ranks) == len(live):
        for (better, first), (worse, second) in pairwise(zip(live, ranks, strict=True)):
            if second < first:
                message = f'the grades are in the wrong order: "{better}" is before "{worse}".'
                raise unreadable(file, message, _ORDER)
        return
    # On a bank's own scale only the PDs can tell. Sampling noise may swap close neighbours.
    falls = np.triu(pd[:, None] > 2 * pd[None, :] + 0.01, 1)
    trend = np.triu(np.sign(pd[None, :] - pd[:, None]), 1).sum()
    if (falls.any() and not repair) or trend < 0:
        i, j = np.unravel_index(np.triu(pd[:, None] - pd[None, :], 1).argmax(), falls.shape)
        raise unreadable(
            file,
            f'the grades are in the wrong order: "{live[i]}" (PD {pd[i]:.2%}) is before '
            f'"{live[j]}" (PD {pd[j]:.2%}).',
            _ORDER + (" If the order is right, pass --repair." if trend >= 0 else ""),
        )
