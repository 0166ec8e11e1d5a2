"""Rating scales: notches, the agencies' names for the same grade, and the words for default."""

from __future__ import annotations

import re
from collections.abc import Sequence

from knockon.reading.labels import fold

_LETTERS = ("aaa", "aa", "a", "bbb", "bb", "b", "ccc", "cc", "c")
_MOODYS = {"baa": "bbb", "ba": "bb", "caa": "ccc", "ca": "cc"}
_NOTCHES = {"+": -1, "1": -1, "(high)": -1, "": 0, "2": 0, "-": 1, "3": 1, "(low)": 1}
_GRADE = re.compile(r"([abc]{1,3})([-+123]|\(high\)|\(low\)|)")
_ALL_C = re.compile(r"cs|c[ac]{1,2}[-+123]?(?:[-/]c[ac]{0,2}|(?:and|&|or)(?:below|lower|worse))+")
_DEFAULT = {"d", "def", "default", "defaulted", "defaults", "indefault", "sd", "rd", "ausfall"}
_WITHDRAWN = {"nr", "wr", "wd", "n.r.", "n/r", "notrated", "withdrawn", "unrated", "nr/wr"}


def is_default(grade: str) -> bool:
    return fold(grade) in _DEFAULT | {"d/sd", "sd/d", "d(default)", "default(d)"}


def is_withdrawn(grade: str) -> bool:
    return fold(grade) in _WITHDRAWN


def agency_rank(grade: str) -> tuple[int, int] | None:
    """The whole grade (0 for AAA) and the notch (-1, 0, 1) of an agency rating; else None."""
    text = fold(grade).replace("–", "-")
    if _ALL_C.fullmatch(text):
        return _LETTERS.index("cc" if text[:3] in ("ca-", "ca/", "cc-", "cc/") else "ccc"), 0
    found = _GRADE.fullmatch(text)
    letters = _MOODYS.get(found[1], found[1]) if found else ""
    return (_LETTERS.index(letters), _NOTCHES[found[2]]) if found and letters in _LETTERS else None


def find_grade(rating: str, grades: Sequence[str]) -> int:
    """Which of `grades` a rating belongs to, or -1. BBB+ and Baa1 fall into BBB."""
    if rating in grades:
        return grades.index(rating)
    same = [at for at, grade in enumerate(grades) if fold(grade) == fold(rating)]
    scale = [agency_rank(grade) for grade in grades]
    own = agency_rank(rating)
    agency = any(rank and rank[0] in (0, 1, 3, 4, 6) for rank in scale)  # not just A, B, C
    if not same and is_default(rating):
        same = [at for at, grade in enumerate(grades) if is_default(grade)]
    if not same and own and (agency or fold(rating)[-1] in "+-"):
        same = [at for at, rank in enumerate(scale) if rank == own]
        if not same:
            whole = [at for at, rank in enumerate(scale) if rank and rank[0] == own[0]]
            same = whole if len(whole) == 1 and scale[whole[0]] == (own[0], 0) else []
        if not same and agency and own[0] >= _LETTERS.index("ccc"):
            # Matrices lump the grades from CCC to C into one or two.
            lowest = [(rank, at) for at, rank in enumerate(scale) if rank and rank[0] >= 6]
            better = [entry for entry in lowest if entry[0] <= own]
            same = [max(better or lowest[:1])[1]] if lowest else []
    return same[0] if len(same) == 1 else -1
