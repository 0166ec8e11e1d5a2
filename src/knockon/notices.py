"""What a result says beside its figures: notices, and the self-checks behind some of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

# assumption: a value that the user did not give. repair: input that was changed, or read by a
# guess. unused: input or an option that has no effect. precision: a figure is less sharp than it
# looks. self-check: one failed. caveat: how to read a correct figure. progress: checkpoints.
NoticeKind = Literal[
    "assumption", "repair", "unused", "precision", "self-check", "caveat", "progress"
]
Gravity = Literal["note", "grave"]  # a grave notice puts the figures themselves in doubt


class Notice(str):  # TEMP: becomes a frozen dataclass with these fields, and no str
    text: str
    kind: NoticeKind
    gravity: Gravity
    subject: str  # the table, column or option that it is about, where code needs to know
    model: str  # the model that the text names, if any

    def __new__(
        cls,
        text: str,
        kind: NoticeKind = "caveat",  # TEMP: required
        gravity: Gravity = "note",
        subject: str = "",
        model: str = "",
    ) -> Notice:
        made = super().__new__(cls, text)
        made.text, made.kind, made.gravity = str(text), kind, gravity
        made.subject, made.model = subject, model
        return made

    def prefixed(self, words: str) -> Notice:
        return Notice(words + self.text, self.kind, self.gravity, self.subject, self.model)


@dataclass(frozen=True)
class SelfCheck:
    """A computed figure, with its standard error, against its value by another method."""

    check: str
    value: float
    se: float
    expected: float
    passed: bool
