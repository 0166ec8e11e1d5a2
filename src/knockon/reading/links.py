"""Links: given one to a row, as amounts of a firm's revenue, or as a matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints, sum_by
from knockon.portfolio import LinkKind, Links
from knockon.reading import limits
from knockon.reading.cells import unreadable
from knockon.reading.firms import FirmRows
from knockon.reading.headers import money_size
from knockon.reading.labels import Labels, fold, look_up, strings
from knockon.reading.log import RowLocations, quoted
from knockon.reading.matrix import read_matrix
from knockon.reading.numbers import UNIT_DIGITS, shift_point
from knockon.reading.options import ReadOptions
from knockon.reading.table import Table

LARGEST_REPAIR = 0.005
AMOUNT = len(LinkKind)  # a kind that becomes a share once the firm's revenue is known
_COLUMNS = (*(kind.name.lower() for kind in LinkKind), "amount")


@dataclass(frozen=True, eq=False)
class LinkRows:
    places: RowLocations
    firm: Labels
    partner: Labels
    kind: Ints
    value: Floats
    revenue: Floats  # NaN where the row gives none

    @property
    def needs_revenue(self) -> bool:
        return bool(((self.kind == AMOUNT) & np.isnan(self.revenue)).any())

    def joined(self, more: LinkRows) -> LinkRows:
        return LinkRows(
            self.places.joined(more.places),
            self.firm.joined(more.firm),
            self.partner.joined(more.partner),
            np.append(self.kind, more.kind),
            np.append(self.value, more.value),
            np.append(self.revenue, more.revenue),
        )


def is_link_matrix(table: Table) -> bool:
    if table.has("depends_on") or not len(table):
        return False
    order = table.in_order()
    side = {fold(name) for name in table.labels(order[0]).names[: limits.COLUMNS]}
    return any(fold(table.header(column)) in side for column in order[1:])


def read_links(table: Table, options: ReadOptions) -> LinkRows:
    if is_link_matrix(table) or (options.link_matrix and not table.has("depends_on")):
        return _from_matrix(table, options)
    table.require("firm", "depends_on")
    if not any(map(table.has, _COLUMNS)):
        raise unreadable(
            table.file,
            'there is no column "share", "conditional_pd", "pd_ratio", "weight" or "amount".',
            "Rename the one with the links' strength, or name it as in --column share=HEADER.",
        )
    firm, partner = table.header("firm"), table.header("depends_on")
    if not fold(partner).startswith("depend"):  # supplier and customer imply a direction: show it
        text = f"each {quoted(firm)} depends on its {quoted(partner)}, and suffers if it fails."
        table.note(text, "assumption")
    given = np.array(
        [
            table.rate("share", fraction_up_to=1, at_most=2 if options.repair else 1.005),
            table.rate("conditional_pd", fraction_up_to=1),
            table.number("pd_ratio", at_least=0),
            table.number("weight"),
            np.full(len(table), np.nan),
        ]
    )
    revenue = np.full(len(table), np.nan)
    unstated = np.isnan(given).all(axis=0) & ~table.places.faulty
    if table.has("amount") and unstated.any():  # beside a strength, an amount is only information
        amount = table.number("amount", at_least=0) * money_size(table.header("amount"))
        given[AMOUNT] = np.where(unstated, amount, np.nan)
        if table.has("revenue"):
            revenue = table.number("revenue", at_least=0) * money_size(table.header("revenue"))
    filled = ~np.isnan(given)
    present = " or ".join(column for column in _COLUMNS if table.has(column))
    table.reject(
        ~filled.any(axis=0) & ~table.places.faulty,
        present,
        "the link has no strength.",
        "Fill it in, or drop the row.",
    )
    table.reject(
        filled.sum(axis=0) > 1,
        "",
        lambda i: f"the link has {' and '.join(np.array(_COLUMNS)[filled[:, i]])}.",
        "Give one of them on each row.",
    )
    kind = filled.argmax(axis=0)
    ends = (table.labels(end, required=True) for end in ("firm", "depends_on"))
    return LinkRows(table.places, next(ends), next(ends), kind, np.choose(kind, given), revenue)


def _from_matrix(table: Table, options: ReadOptions) -> LinkRows:
    if options.link_matrix is None:
        raise unreadable(
            table.file,
            "the links are a matrix, which can be read in two directions.",
            "Pass --link-matrix rows-depend if each row's firm depends on the columns' firms, "
            "or --link-matrix columns-depend for the reverse.",
        )
    matrix = read_matrix(table, limits.COLUMNS, "firms")
    corner = fold(table.header(table.in_order()[0])).replace("_", "")
    kind = next((k for k, c in enumerate(_COLUMNS) if corner.startswith(c.replace("_", ""))), 0)
    values, column = matrix.values, _COLUMNS[kind]
    if kind in (LinkKind.SHARE, LinkKind.CONDITIONAL_PD):
        percent = matrix.says_percent or (options.percent and (values > 1).any())
        unit = table.stated_unit(column) or ("percent" if percent else "fraction")
        values = np.where(matrix.marked, values, shift_point(values, UNIT_DIGITS[unit]))
        table.reading.units["matrix"] = unit
    row, across = np.nonzero(np.nan_to_num(values))
    value = values[row, across]
    places = table.places.take(np.array(matrix.lines, int)[row])
    highest = {"share": 2 if options.repair else 1.005, "conditional_pd": 1.0}
    lowest = -limits.AMOUNT if column == "weight" else 0.0
    wrong = (value < lowest) | (value > highest.get(column, limits.AMOUNT))
    places.reject(
        table.log,
        wrong,
        "",
        lambda i: f"{value[i]:g} under {quoted(matrix.columns[across[i]])} is not a {column}.",
        'For percent pass --scale share=percent. For amounts write "amount" in the corner cell, '
        "and give the book a revenue column.",
    )
    table.note(f"each cell of the matrix was read as a link's {column}.", "assumption")
    ends = [
        Labels.of(strings(matrix.rows).take(row)),
        Labels.of(strings(matrix.columns).take(across)),
    ]
    firm, partner = ends if options.link_matrix == "rows-depend" else ends[::-1]
    value, nothing = np.where(wrong, np.nan, value), np.full(len(row), np.nan)
    return LinkRows(places, firm, partner, np.full(len(row), kind), value, nothing)


def make_links(
    rows: LinkRows, firms: FirmRows, count: Ints, revenue: Floats, repair: bool
) -> Links:
    log, places = firms.log, rows.places.copy()
    outside = " To add all such firms, give their PD, as in --outside-pd 0.01."
    firm = firms.find(rows.firm, "firm", places, outside)
    partner = firms.find(rows.partner, "depends_on", places, outside)
    known = (firm >= 0) & (partner >= 0)
    places.reject(
        log,
        known & (firm == partner),
        "depends_on",
        lambda i: f"{quoted(rows.firm[i])} depends on itself.",
        "Drop this link: a firm's own business is what its links leave over.",
    )
    places.reject(
        log,
        known & (firm != partner) & (look_up(count, partner, 1) > 1),
        "depends_on",
        lambda i: f"{quoted(rows.partner[i])} is a pool of {count[partner[i]]:,} firms.",
        "A pool may depend on a firm, but nothing may depend on a pool. Give the partner a row.",
    )
    keep = known & ~_repeats(firm, partner, known, places, firms)
    value = _shares_of_revenue(rows, firm, keep, revenue, places, firms)
    kind = np.where(rows.kind == AMOUNT, LinkKind.SHARE, rows.kind)
    shares = keep & (kind == LinkKind.SHARE) & ~places.faulty
    value = _capped_shares(value, firm, shares, places, firms, repair)
    file = " or ".join(dict.fromkeys(places.files))
    return Links(firm, partner, kind, value, places.row, file).where(keep)


def _repeats(
    firm: Ints, partner: Ints, known: Flags, places: RowLocations, firms: FirmRows
) -> Flags:
    """Links to drop: a pair repeated in one file is an error, and a later file replaces it."""
    pair = np.where(known, firm * len(firms) + partner, -1 - np.arange(len(firm)))
    order = np.argsort(pair, kind="stable")
    again = np.flatnonzero(np.diff(pair[order]) == 0)
    earlier = np.full(len(pair), -1)
    earlier[order[again + 1]] = order[again]
    twice: Flags = (earlier >= 0) & (places.part == places.part[earlier])
    places.reject(
        firms.log,
        twice,
        "depends_on",
        lambda i: (
            f"the link from {firms.quoted_id(firm[i])} to {firms.quoted_id(partner[i])} "
            f"is repeated: it is in row {places.row[earlier[i]]} too."
        ),
        "Keep one row for each pair, adding up the shares if they are separate contracts.",
    )
    replaces = (earlier >= 0) & ~twice
    if replaces.any():
        text = f"{places.summary(replaces)}: replaces the link between these firms."
        firms.log.note(text, "repair")
    twice[earlier[replaces]] = True
    return twice


def _shares_of_revenue(
    rows: LinkRows, firm: Ints, keep: Flags, in_book: Floats, places: RowLocations, firms: FirmRows
) -> Floats:
    amounts = keep & (rows.kind == AMOUNT)
    if not amounts.any():
        return rows.value
    stated = (firm >= 0) & ~np.isnan(rows.revenue)
    revenue = in_book.copy()
    revenue[firm[stated]] = rows.revenue[stated]
    total = look_up(revenue, firm, np.nan)
    places.reject(
        firms.log,
        amounts & (np.abs(rows.revenue - total) > 1e-9 * total),
        "revenue",
        lambda i: (
            f"{quoted(rows.firm[i])} has a revenue of {rows.revenue[i]:,.10g} here and "
            f"{total[i]:,.10g} in a later row."
        ),
        "Give the dependent firm's total revenue, the same on each of its rows.",
    )
    places.reject(
        firms.log,
        amounts & ~(total > 0) & ~places.faulty,
        "amount",
        lambda i: f"{quoted(rows.firm[i])} has no revenue to turn this amount into a share.",
        'Add a column "revenue" with the firm\'s total revenue, here or in the book.',
    )
    text = f"{places.file_of(int(amounts.argmax()))}: shares are amounts over the firm's revenue."
    firms.log.note(text, "assumption")
    with np.errstate(over="ignore"):
        return np.where(amounts, rows.value / np.where(total > 0, total, np.nan), rows.value)


def _capped_shares(
    value: Floats, firm: Ints, shares: Flags, places: RowLocations, firms: FirmRows, repair: bool
) -> Floats:
    """Scale each firm's shares down pro rata where they total more than 1."""
    total = sum_by(firm[shares], value[shares], len(firms))
    allowed = limits.AMOUNT if repair else 1 + LARGEST_REPAIR + 1e-12
    last = np.full(len(firms), -1)
    last[firm[shares]] = np.flatnonzero(shares)
    wrong = np.zeros(len(value), bool)
    wrong[last[total > allowed]] = True
    places.reject(
        firms.log,
        wrong,
        "share",
        lambda i: f"the shares of {firms.quoted_id(firm[i])} total {total[firm[i]]:.4g}, above 1.",
        "They are parts of the dependent firm's business. Correct them, or pass --repair to "
        "scale them down to 1.",
    )
    over = total > 1 + 1e-9
    if over.any():
        firms.log.note(
            f"{places.file_of(int(last[over].max()))}: the shares of {firms.summary(over)} total "
            f"more than 1 (up to {total.max():.6g}), and were scaled down to 1.",
            "repair",
        )
    value = value.copy()
    while ((total > 1) & (total <= allowed)).any():  # the division itself may round upwards
        scale = np.where((total > 1) & (total <= allowed), total, 1.0)
        value[shares] /= scale[firm[shares]]
        total = sum_by(firm[shares], value[shares], len(firms))
    return value
