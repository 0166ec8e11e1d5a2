"""The book's rows, read one by one. Which rows make a firm is decided in firms.py."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from knockon.compute.arrays import Floats
from knockon.problems import some_of
from knockon.reading import limits
from knockon.reading.cells import unreadable
from knockon.reading.dates import read_maturity
from knockon.reading.findings import Findings, Places, quoted
from knockon.reading.headers import money_size
from knockon.reading.labels import Labels, fold
from knockon.reading.options import ReadOptions
from knockon.reading.table import Table

_SPREAD_LOADING = re.compile(r"loading[ _]+(.+?)(?: ?\(%\))?", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"column 1|unnamed: 0", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class BookRows:
    """Every array has one entry per row, with NaN or an empty label where nothing is given."""

    places: Places
    id: Labels
    name: Labels
    sector: Labels
    rating: Labels
    previous_rating: Labels
    exposure: Floats
    pd: Floats
    lgd: Floats
    lgd_sd: Floats
    loading: Floats
    count: Floats
    maturity: Floats
    coupon: Floats
    residual: Floats
    revenue: Floats
    factor_loadings: Mapping[str, Floats]  # from the columns loading_<factor>
    others: Mapping[str, Labels]

    def __len__(self) -> int:
        return len(self.places)

    def has(self, column: str) -> bool:
        return any(column in headers for headers in self.places.headers)

    def joined(self, more: BookRows) -> BookRows:
        def join(first: Any, second: Any) -> Any:
            if isinstance(first, Mapping):
                spelt = {fold(name): name for name in first}
                second = {spelt.get(fold(name), name): cells for name, cells in second.items()}
                return {
                    name: join(first.get(name), second.get(name)) for name in {**first, **second}
                }
            if isinstance(first, Places):
                return first.joined(second)
            if isinstance(first, Labels) or isinstance(second, Labels):
                first = Labels.blank(len(self)) if first is None else first
                return first.joined(Labels.blank(len(more)) if second is None else second)
            first = np.full(len(self), np.nan) if first is None else first
            return np.append(first, np.full(len(more), np.nan) if second is None else second)

        names = [field.name for field in dataclasses.fields(self)]
        return BookRows(*(join(getattr(self, name), getattr(more, name)) for name in names))


def read_book(
    table: Table,
    options: ReadOptions,
    *,
    for_spreads: bool,
    for_amounts: bool,
    rows_before: int = 0,
) -> BookRows:
    """Maturities and coupons must be sound only `for_spreads`, revenues only `for_amounts`."""
    table.require("exposure")
    if not len(table):
        raise unreadable(table.file, "there are no rows below the header.", "Add a row per loan.")
    exposure = table.number(
        "exposure", required=True, at_least=0, advice="Give the exposure at default, or 0."
    )
    if money_size(table.header("exposure")) != 1:
        table.note(f"losses are in the unit of {quoted(table.header('exposure'))}.")
    ids = _ids(table, rows_before)
    spread = _factor_loadings(table)
    loading = read_loading(table)
    if spread:
        table.reject(
            ~np.isnan(loading) & np.any([np.abs(each) > 0 for each in spread.values()], axis=0),
            "loading" if table.has("loading") else "asset_correlation",
            "the row has loading_<factor> values too.",
            "Give its loadings in one way only.",
        )
    maturity, coupon = _terms(table, options, for_spreads)
    revenue = np.full(len(table), np.nan)
    if for_amounts and table.has("revenue"):
        revenue = table.number("revenue", at_least=0) * money_size(table.header("revenue"))
    return BookRows(
        places=table.places,
        id=ids,
        name=table.labels("name"),
        sector=table.labels("sector"),
        rating=table.labels("rating"),
        previous_rating=table.labels("previous_rating"),
        exposure=exposure,
        pd=table.rate("pd"),
        lgd=_lgd(table),
        lgd_sd=table.rate("lgd_sd", fraction_up_to=0.5),
        loading=loading,
        count=table.number("count", whole=True, at_least=1, at_most=limits.POOL_MEMBERS),
        maturity=maturity,
        coupon=coupon,
        residual=table.number("residual", at_least=0),
        revenue=revenue,
        factor_loadings=spread,
        others={header: table.labels(header) for header in table.others},
    )


def read_loading(table: Table) -> Floats:
    """The loading of each row of the book or of `sectors`, from either way of giving it."""
    loading = table.rate("loading", at_least=-1, fraction_up_to=1)
    squared = table.rate("asset_correlation", fraction_up_to=1)
    table.reject(
        np.abs(loading**2 - squared) > 0.005,
        "asset_correlation",
        lambda i: f"{squared[i]:g} is not the square of the loading, {loading[i]:g}.",
        "Give only one of the two.",
    )
    return np.where(np.isnan(loading), np.sqrt(squared), loading)


def _ids(table: Table, rows_before: int) -> Labels:
    if not table.has("id") and not table.has("name"):
        unnamed = [header for header in table.others if _ROW_NUMBER.fullmatch(header)]
        if not unnamed:
            table.note(
                "there is no id or name column, so each row is a firm of its own, numbered from "
                f"{rows_before + 1}. Name yours with --column id=HEADER."
            )
            numbers = pa.array(np.arange(len(table)) + rows_before + 1)
            return Labels(np.arange(len(table)), numbers.cast(pa.large_string()))
        table.adopt("id", unnamed[0])
        table.note("the first column has no header, and was read as the id.")
    if not table.has("id"):
        table.note(
            f"there is no id column, so {quoted(table.header('name'))} identifies the firms."
        )
    column = "id" if table.has("id") else "name"
    return table.labels(column, required=True)


def _factor_loadings(table: Table) -> dict[str, Floats]:
    headers = {h: found[1] for h in table.others if (found := _SPREAD_LOADING.fullmatch(h))}
    if len(headers) > limits.FACTORS:
        message = f"it has {len(headers):,} factors, and the limit is {limits.FACTORS:,}."
        raise unreadable(table.file, message, "Merge factors that move together.")
    names = [fold(re.sub(r" \(column \d+\)$", "", name)) for name in headers.values()]
    twice = [header for header, name in zip(headers, names, strict=True) if names.count(name) > 1]
    if twice:
        raise unreadable(table.file, f"{some_of(twice)} name the same factor.", "Keep one of them.")
    loadings = {}
    for header in sorted(headers, key=lambda header: fold(headers[header])):
        table.adopt(ours := f"loading_{headers[header]}", header)
        # With correlated factors a single loading may pass 1; their joint variance is checked.
        loadings[headers[header]] = table.rate(ours, at_least=-10, at_most=10, fraction_up_to=1)
    return loadings


def _lgd(table: Table) -> Floats:
    lgd, recovery = (table.rate(column, fraction_up_to=1) for column in ("lgd", "recovery"))
    table.reject(
        np.abs(lgd + recovery - 1) > 0.005,
        "recovery",
        lambda i: f"{recovery[i]:g} and the LGD, {lgd[i]:g}, do not add up to 1.",
        "Give only one of the two.",
    )
    if (np.isnan(lgd) & ~np.isnan(recovery)).any():
        table.note(f"the LGD is 1 − {quoted(table.header('recovery'))}.")
    return np.where(np.isnan(lgd), np.round(1 - recovery, 15), lgd)


def _terms(table: Table, options: ReadOptions, needed: bool) -> tuple[Floats, Floats]:
    """Maturities and coupons. Where nothing needs them, a fault in them is only worth a note."""
    findings, faulty = table.findings, table.places.faulty.copy()
    if not needed:
        table.findings = Findings(used_options=findings.used_options)
    maturity = read_maturity(table, options)
    coupon = table.rate("coupon", at_least=-0.1, fraction_up_to=0.25)
    if not needed:
        trouble, table.findings = table.findings.problems, findings
        table.places.faulty[:] = faulty
        if trouble:
            table.reading.left_out.append(
                f"{some_of(dict.fromkeys(p.column for p in trouble))}, which only `spreads` needs: "
                + trouble[0].message
            )
            return np.full(len(table), np.nan), np.full(len(table), np.nan)
    return maturity, coupon
