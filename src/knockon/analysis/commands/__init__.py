"""The commands on a study: their signatures and own options, from which their flags follow too.

Each hands over to the module of its name in `analysis`. That is imported late, so that `--help`
stays quick. Importing a command here enters it in COMMANDS, in the order of `--help`.
"""

from knockon.analysis.commands import run, capital, rank, whatif, sweep, compare, reverse  # noqa: F401, I001
from knockon.analysis.commands.declare import COMMANDS, request_for

__all__ = ["COMMANDS", "request_for"]
