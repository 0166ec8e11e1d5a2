"""Follow a message's advice as its reader would: paste the options that it prints."""

import re
import shlex

from knockon.options import flag
from knockon.reading.options import ReadOptions, TableFiles

_SWITCHES = {flag(name) for name in ("percent", "repair", "exact_ids", "strict")}
_FLAGS = "|".join(map(flag, [*ReadOptions.names(), *TableFiles.names()]))
_OPTION = re.compile(rf"""({_FLAGS})(?![\w-])(?: ("[^"]*"|'[^']*'|\S*[^\s.,;:)]))?""")


def advised(message):
    """Each option in the message, in order, as command-line arguments."""
    return [
        [name] if name in _SWITCHES else [name, *shlex.split(value)]
        for name, value in _OPTION.findall(" ".join(message.split()))
    ]


def following(*options):
    """Printed options as keywords."""
    keywords = {}
    for option, *value in options:
        name = option[2:].replace("-", "_")
        if name in ("scale", "column", "convert"):
            keywords.setdefault(name, {}).update([value[0].split("=")])
        else:
            keywords[name] = value[0] if value else True
    return keywords


def doubts(study):
    return [notice.text for notice in study.notices if notice.kind == "doubt"]
