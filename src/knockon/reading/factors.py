"""Each firm's sector and loadings: its own, else its sector's, else the Basel formula's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.portfolio import Factors
from knockon.portfolio.factors import basel_loading
from knockon.problems import did_you_mean, some_of
from knockon.reading import limits
from knockon.reading.book import BookRows
from knockon.reading.cells import unreadable
from knockon.reading.correlation import Correlation
from knockon.reading.firms import Grouping
from knockon.reading.labels import Labels, fold, look_up, strings
from knockon.reading.log import ReadingLog, quoted
from knockon.reading.lookups import Sectors

ONLY_SECTOR, NO_SECTOR, COMMON_FACTOR = "all", "(none)", "economy"


@dataclass(frozen=True, eq=False)
class Sectored:
    names: tuple[str, ...]
    of_firm: Ints
    of_row: Labels
    blank: int  # the sector of firms that name none; -1 if all do


def assign_sectors(book: BookRows, firms: Grouping, must_agree: bool) -> Sectored:
    labels = book.sector.merged()
    if len(labels.distinct) > limits.SECTORS:
        message = f"it has {len(labels.distinct):,} sectors, and the limit is {limits.SECTORS:,}."
        raise unreadable(book.places.files[0], message, "Check which column is the sector.")
    of_firm = firms.label(labels, "sector", must_agree=must_agree)
    of_row = np.where(labels.codes < 0, look_up(of_firm, firms.ids.codes, -1), labels.codes)
    names, blank = labels.names.tolist(), -1
    if (of_firm < 0).any():
        # In order of first appearance like the others, so that added rows move no sector.
        blank = int(of_row[: np.argmax(of_row < 0)].max(initial=-1)) + 1
        name = NO_SECTOR if "sector" in book.places.headers[0] else ONLY_SECTOR
        names.insert(blank, name + "*" * (name in names))
        of_firm, of_row = (np.where(c < 0, blank, c + (c >= blank)) for c in (of_firm, of_row))
    return Sectored(tuple(names), of_firm, Labels(of_row, strings(names)), blank)


def sector_figures(
    sectored: Sectored,
    table: Sectors,
    figures: Floats,
    wanted: Flags,
    fallback: str,
    log: ReadingLog,
) -> Floats:
    """(sectors,) the table's figure for each sector of the book, or NaN, which is noted."""
    row = table.labels.find(strings(sectored.names))
    if sectored.blank == 0 and sectored.names[0] == ONLY_SECTOR and len(figures) == 1:
        row[0] = 0
    found: Floats = look_up(figures, row, np.nan)
    missing = [sectored.names[at] for at in np.flatnonzero(wanted & np.isnan(found))]
    if missing:
        hint = table.labels.suggestion(missing[0]) if row[wanted & np.isnan(found)][0] < 0 else ""
        what = "the book names no sectors" if missing == [ONLY_SECTOR] else f"{some_of(missing)}"
        lack = f"{what}" if missing == [ONLY_SECTOR] else f"there is no figure for {what}"
        log.note(f"{table.file}: {lack}, so {fallback}.{hint}", "assumption")
    return found


def make_factors(
    book: BookRows,
    firms: Grouping,
    pd: Floats,
    sectored: Sectored,
    sectors: Sectors | None,
    correlation: Correlation | None,
    earlier: tuple[str, ...],
) -> Factors:
    """`earlier` are the factors of the study before rows were added; they keep their places."""
    spread = {
        name: firms.number(values, f"loading_{name}", quiet=True)
        for name, values in book.factor_loadings.items()
    }
    loading = firms.number(book.loading, "loading")
    single = np.ones(len(firms), bool)  # has one loading, on its sector's factor
    for values in spread.values():
        single &= np.isnan(values) | (~np.isnan(loading) & (values == 0))
    if sectors and sectors.loading is not None:
        loading = _with_sector_loadings(loading, single, firms, sectored, sectors)
    assumed = single & np.isnan(loading)
    loading = np.where(assumed, basel_loading(np.nan_to_num(pd)), loading)
    if correlation:
        names, matrix = correlation.names, correlation.matrix
        of_sector = _factors_in_matrix(book, firms, sectored, single & (loading != 0), correlation)
    else:
        names, of_sector = _independent_factors(list(spread), sectored, single, earlier)
        matrix = np.eye(len(names))
        if spread and single.any():
            firms.log.note(
                f"{firms.summary(single)} without loading_<factor> values: each loads on the "
                f'factor named as its sector, or else on an independent one, "{COMMON_FACTOR}".',
                "assumption",
            )
    picks = np.flatnonzero(single & (of_sector[sectored.of_firm] >= 0))
    entries = [(picks, of_sector[sectored.of_firm[picks]], loading[picks])]
    position = {fold(name): at for at, name in enumerate(names)}
    for name, values in spread.items():
        if fold(name) in position:
            rows = np.flatnonzero(~single & (np.abs(values) > 0))
            entries.append((rows, np.full(len(rows), position[fold(name)]), values[rows]))
        elif correlation:
            firms.log.refuse(
                f'the factor of "loading_{name}" is not in {correlation.file}.'
                + did_you_mean(name, names),
                "Add it to that matrix, or correct the header.",
                book.places.files[-1],
            )
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    loadings = csr_array((values, (rows, columns)), shape=(len(firms), len(names)))
    if spread:
        loadings = _within_unit_variance(loadings, matrix, firms)
    return Factors(names, matrix, loadings, of_sector, assumed)


def _with_sector_loadings(
    loading: Floats, single: Flags, firms: Grouping, sectored: Sectored, sectors: Sectors
) -> Floats:
    assert sectors.loading is not None
    needs = single & np.isnan(loading)
    if not needs.any():
        firms.log.note(
            f"{sectors.file}: its loadings are not used, as the book has its own.", "unused"
        )
        return loading
    wanted = np.bincount(sectored.of_firm[needs], minlength=len(sectored.names)) > 0
    fallback = "the loading is the Basel formula's"
    by_sector = sector_figures(sectored, sectors, sectors.loading, wanted, fallback, firms.log)
    of_firm, of_row = sectored.of_firm, sectored.of_row
    firm, figure = firms.ids.codes, np.nan_to_num(by_sector, nan=2.0)
    firms.rows.reject(
        firms.log,
        needs[firm] & (figure[of_row.codes] != figure[of_firm[firm]]) & ~firms.rows.faulty,
        "sector",
        lambda i: (
            f"the facilities of {firms.name(int(firm[i]))} disagree: {quoted(of_row[i])} "
            f"here, {quoted(sectored.names[of_firm[firm[i]]])} before, and their loadings differ."
        ),
        "Rows with one id are one firm, so give them one sector, or different ids.",
    )
    return np.where(needs, by_sector[of_firm], loading)


def _factors_in_matrix(
    book: BookRows, firms: Grouping, sectored: Sectored, needs: Flags, correlation: Correlation
) -> Ints:
    known = Labels.of(strings(correlation.names))
    of_sector = np.maximum(known.find(strings(sectored.names)), -1)
    if sectored.blank >= 0:
        of_sector[sectored.blank] = 0 if len(correlation.names) == 1 else -1
    lost = needs & (of_sector[sectored.of_firm] < 0)
    if lost.any() and not book.has("sector"):
        firms.log.refuse(
            f'there is no column "sector" to pick a factor of {correlation.file}.',
            "Add it, name yours with --column sector=HEADER, or pass --correlation none.",
            book.places.files[0],
        )
        return of_sector

    def message(firm: int) -> str:
        sector = int(sectored.of_firm[firm])
        if sector == sectored.blank:
            return f"{firms.name(firm)} has no sector."
        name = sectored.names[sector]
        return f"{quoted(name)} is not in {correlation.file}.{known.suggestion(name)}"

    firms.reject(lost, "sector", message, "The sector picks the firm's factor in that matrix.")
    return of_sector


def _independent_factors(
    spread: list[str], sectored: Sectored, single: Flags, earlier: tuple[str, ...]
) -> tuple[tuple[str, ...], Ints]:
    names = {fold(name): name for name in (*earlier, *spread)}
    own = [fold(sector) for sector in sectored.names]
    used = np.bincount(sectored.of_firm[single], minlength=len(own)) > 0
    if not names or any(needs and key not in names for key, needs in zip(own, used, strict=True)):
        names.setdefault(COMMON_FACTOR, COMMON_FACTOR)
    position = {key: at for at, key in enumerate(names)}
    common = position.get(COMMON_FACTOR, -1) if single.any() else -1
    return tuple(names.values()), np.array([position.get(key, common) for key in own])


def _within_unit_variance(loadings: csr_array, matrix: Floats, firms: Grouping) -> csr_array:
    step = max(1, 5_000_000 // len(matrix))
    blocks = (loadings[start : start + step] for start in range(0, len(firms), step))
    variance = np.concatenate([rows.multiply(rows @ matrix).sum(axis=1) for rows in blocks])
    too_much = variance > 1.001
    firms.reject(
        too_much,
        "loading_<factor>",
        lambda f: f"the loadings of {firms.name(f)} explain {variance[f]:.1%} of its variance.",
        "Scale them down: with the factors' correlations they may explain at most 100%.",
    )
    rounded = (variance > 1 + 1e-12) & ~too_much
    if rounded.any():
        firms.log.note(
            f"{firms.summary(rounded)} with loadings that explain up to "
            f"{variance[rounded].max():.4%} of the variance: scaled to 100%.",
            "repair",
        )
        loadings.data /= np.repeat(np.sqrt(np.maximum(variance, 1)), np.diff(loadings.indptr))
    return loadings
