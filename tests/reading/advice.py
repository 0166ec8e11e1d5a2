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
