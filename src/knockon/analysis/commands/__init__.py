"""The commands on a study: their signatures and own options, from which their flags follow too.

Each hands over to the module of its name in `analysis`. That is imported late, so that `--help`
stays quick.
"""

from knockon.analysis.commands.declare import COMMANDS, request_for

# isort: off
from knockon.analysis.commands.run import run
from knockon.analysis.commands.rank import rank
from knockon.analysis.commands.whatif import whatif
from knockon.analysis.commands.sweep import sweep
from knockon.analysis.commands.compare import compare
from knockon.analysis.commands.reverse import reverse

__all__ = ["COMMANDS", "compare", "rank", "request_for", "reverse", "run", "sweep", "whatif"]
