"""Numbers as people write them: 1.234,50 €, 2%, 25bp, 1.5E-03, (300)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from knockon.compute.arrays import Flags, Floats
from knockon.reading.cells import Cells
from knockon.reading.findings import quoted
from knockon.reading.headers import CURRENCY
from knockon.reading.labels import Labels, Strings, flags, look_up, strings

PER_ONE = {"fraction": 0, "percent": 2, "permille": 3, "bp": 4}  # places that the point moves

_EMPTY = ("na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<na>", "-", "–", "—")
_SIGNS = {"%": 2, "％": 2, "pct": 2, "percent": 2, "‰": 3, "bp": 4, "bps": 4}
_NUMBER = (
    rf"^(?P<open>\(?) ?(?P<sign>[-+−–]?) ?(?P<before>{CURRENCY}?) ?(?P<inner>[-−]?)"
    r"(?P<digits>[0-9](?:[0-9.,'’ ]*[0-9])?[.,]?|[.,][0-9]+)(?:e(?P<power>[-+]?[0-9]{1,3}))?"
    rf" ?(?P<unit>{'|'.join(_SIGNS)}|) ?(?P<after>{CURRENCY}?)(?P<trailing>-?) ?(?P<close>\)?)$"
)


def _written_with(decimal: str, thousands: str) -> str:
    groups = rf"[1-9][0-9]{{0,2}}(?:[{thousands}'’ ][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    return rf"^(?:[0-9]*|{groups}{'|' + lakhs if thousands == ',' else ''})(?:[{decimal}][0-9]*)?$"


_VALID = {"point": _written_with(".", ","), "comma": _written_with(",", ".")}
_SAME_CURRENCY = {"€": "eur", "£": "gbp", "us$": "usd", "₩": "krw", "원": "krw", "₹": "inr"}


@dataclass(frozen=True, eq=False)
class Parsed:
    values: Floats  # NaN where the cell is empty, bad or ambiguous
    marked: Flags  # the cell has its own % or bp, which has been applied
    bad: Flags
    ambiguous: Flags
    mark: str = ""  # the decimal mark, if any cell has one
    currencies: tuple[str, ...] = ()
    note: str = ""
    advice: str = ""


def shifted(values: Floats, places: int) -> Floats:
    """values / 10^places, to the very bits that the decimal would have had if typed that way."""
    if not places:
        return values
    finite = np.isfinite(values) & (np.abs(values) >= 1e-5) & (np.abs(values) < 1e9)
    result = values / 10.0**places
    text = pc.binary_join_element_wise(
        pa.array(values[finite]).cast(pa.string()), f"e-{places}", ""
    )
    result[finite] = text.cast(pa.float64()).to_numpy()
    return result


def parse_numbers(
    cells: Cells, stated: str | None, ask_table: Callable[[str], str | None]
) -> Parsed:
    """`stated` is the user's decimal mark. `ask_table` gets the mark in doubt, if there is one."""
    if cells.written is None:
        assert cells.stored is not None
        return _plain(cells.stored, "")
    text = _typed_text(cells)
    if stated != "comma" and cells.stored is None and (quick := _machine_numbers(text)):
        return quick
    labels = Labels.of(text)
    parsed = _parse_distinct(labels.distinct, stated, ask_table)
    values = look_up(parsed.values, labels.codes, np.nan)
    marked, bad, ambiguous = (
        look_up(each, labels.codes, False) for each in (parsed.marked, parsed.bad, parsed.ambiguous)
    )
    if cells.stored is not None:
        values = np.where(np.isnan(cells.stored), values, cells.stored)
    bad |= np.isinf(values)
    values[bad] = np.nan
    details = (parsed.mark, parsed.currencies, parsed.note, parsed.advice)
    return Parsed(values, marked, bad, ambiguous, *details)


def decimal_clues(cells: Cells) -> set[str]:
    """The decimal marks that a column of numbers proves. Any other column proves none."""
    if cells.written is None:
        return set()
    text = _typed_text(cells)
    text = text.filter(pc.not_equal(text, ""))[:20_000]
    digits = _pieces(text)["digits"]
    point, comma = _readable(digits)
    if 2 * np.count_nonzero(point | comma) <= len(text):
        return set()
    return {
        mark for mark, own in (("point", point & ~comma), ("comma", comma & ~point)) if own.any()
    }


def _typed_text(cells: Cells) -> Strings:
    if cells.stored is None:
        return cells.written
    return pc.if_else(pa.array(np.isnan(cells.stored)), cells.written, "")


def _plain(values: Floats, mark: str) -> Parsed:
    nothing, infinite = np.zeros(len(values), bool), np.isinf(values)
    return Parsed(np.where(infinite, np.nan, values), nothing, infinite, nothing, mark)


def _machine_numbers(text: Strings) -> Parsed | None:
    """The quick way, for a column in which every cell is like 1234.5."""
    try:
        pc.if_else(pc.equal(text[:100], ""), None, text[:100]).cast(pa.float64())  # fail early
        numbers = pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    pointed = text.filter(pc.match_substring(text, "."))
    for sample in (pointed[:100], pointed):
        like_thousands = pc.match_substring_regex(sample, r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$")
        if not len(sample) or not pc.all(like_thousands).as_py():
            return _plain(numbers.to_numpy(zero_copy_only=False), "point" if len(sample) else "")
    return None


def _pieces(text: Strings) -> dict[str, Strings]:
    found = pc.extract_regex(pc.utf8_lower(text), _NUMBER)
    names = [field.name for field in found.type]
    return {name: part.fill_null("") for name, part in zip(names, found.flatten(), strict=True)}


def _given(text: Strings) -> Flags:
    return flags(pc.not_equal(text, ""))


def _readable(digits: Strings) -> tuple[Flags, Flags]:
    """Which can be read with a decimal point, and which with a decimal comma."""
    point, comma = (
        flags(pc.match_substring_regex(digits, _VALID[mark])) & _given(digits) for mark in _VALID
    )
    return point, comma


def _parse_distinct(
    text: Strings, stated: str | None, ask_table: Callable[[str], str | None]
) -> Parsed:
    pieces = _pieces(text)
    digits = pieces["digits"]
    point, comma = _readable(digits)
    has_mark = flags(pc.match_substring_regex(digits, "[.,]"))
    open_to_both = point & comma & has_mark
    mark, note, advice = stated, "", ""
    if mark is None:
        points, commas = np.count_nonzero(point & ~comma), np.count_nonzero(comma & ~point)
        if points or commas:
            mark = "point" if points >= commas else "comma"
        elif (open_to_both & (_given(pieces["unit"]) | _given(pieces["power"]))).any():
            first = digits.filter(pa.array(open_to_both))[0].as_py()
            mark = "point" if "." in first else "comma"  # nobody writes a thousand percent
        elif open_to_both.any():
            doubts = digits.filter(pa.array(open_to_both))
            mark = ask_table("," if pc.any(pc.match_substring(doubts, ",")).as_py() else ".")
            example = doubts[0].as_py()
            if mark and ("," in example or mark == "comma"):
                reading = example.replace("," if mark == "point" else ".", "").replace(",", ".")
                note = (
                    f"{quoted(example)} was read as {reading}, "
                    f"because other columns have a decimal {mark}."
                )
    valid = comma if mark == "comma" else point
    if (~valid & (point | comma)).any():
        whose = "--decimal says" if stated else "The rest of the column shows"
        advice = f"{whose} that the decimal mark is a {mark}. Write every number that way."
    ambiguous = open_to_both & (mark is None)
    minuses = sum(
        flags(pc.match_substring_regex(pieces[part], "[-−–(]")).astype(int)
        if pc.any(pc.not_equal(pieces[part], "")).as_py()
        else np.zeros(len(text), int)
        for part in ("open", "sign", "inner", "trailing")
    )
    valid = valid & (minuses < 2) & (_given(pieces["open"]) == _given(pieces["close"]))
    values = _values(pieces, valid & ~ambiguous, mark)
    empty = flags(pc.is_in(pc.utf8_lower(text), value_set=strings(_EMPTY)))
    if empty.any():
        placeholder = f"{quoted(text[int(empty.argmax())].as_py())} was read as an empty cell."
        note = f"{note} {placeholder}".strip()
    signs = {*pc.unique(pieces["before"]).to_pylist(), *pc.unique(pieces["after"]).to_pylist()}
    currencies = {_SAME_CURRENCY.get(sign, sign).upper() for sign in signs if sign}
    if "USD" in currencies:
        currencies.discard("$")
    return Parsed(
        np.where(minuses == 1, -values, values),
        _given(pieces["unit"]) & valid,
        ~valid & ~empty,
        ambiguous,
        (mark or "") if has_mark.any() else "",
        tuple(sorted(currencies)),
        note,
        advice,
    )


def _values(pieces: dict[str, Strings], valid: Flags, mark: str | None) -> Floats:
    digits = pieces["digits"]
    for separator in ("." if mark == "comma" else ",", "'", "’", " "):
        digits = pc.replace_substring(digits, separator, "")
    digits = pc.replace_substring(digits, ",", ".")
    if _given(pieces["unit"]).any() or _given(pieces["power"]).any():
        units, powers = Labels.of(pieces["unit"]), Labels.of(pieces["power"])
        places = look_up(np.array([_SIGNS[unit] for unit in units.names], int), units.codes, 0)
        power = look_up(np.array([int(power) for power in powers.names], int), powers.codes, 0)
        exponent = pa.array(power - places).cast(pa.large_string())
        digits = pc.binary_join_element_wise(digits, exponent, strings(["e"])[0])
    numbers = pc.if_else(pa.array(valid), digits, None).cast(pa.float64())
    return np.asarray(numbers.to_numpy(zero_copy_only=False))
