"""What a result says beside its figures: notices, and the self-checks behind some of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

# assumption: a value that the user did not give. repair: input that was changed, or read by a
# guess. unused: input or an option that has no effect. precision: a figure is less sharp than it
# looks. self-check: one failed. caveat: how to read a correct figure. progress: checkpoints.
# doubt: the input could mean something else, which would move a figure; `subject` names the doubt.
NoticeKind = Literal[
    "assumption", "repair", "unused", "precision", "self-check", "caveat", "progress", "doubt"
]
Gravity = Literal["note", "grave"]  # a grave notice puts the figures themselves in doubt


@dataclass(frozen=True)
class Notice:
    """A warning. Code tells notices apart by these fields, and never by their wording."""

    text: str
    kind: NoticeKind
    gravity: Gravity = "note"
    subject: str = ""  # the table, column or option that it is about, where code needs to know
    model: str = ""  # the model that it is about, if the text names one

    def prefixed(self, words: str) -> Notice:
        return replace(self, text=words + self.text)


@dataclass(frozen=True)
class SelfCheck:
    """A computed figure, with its standard error, against its value by another method."""

    check: str
    value: float
    se: float
    expected: float
    passed: bool
