"""A blank study, and what its columns mean."""

from __future__ import annotations

import pandas as pd

from knockon.examples.entry import Example

COLUMNS = {
    "book": {
        "id": "The firm. Rows with the same id are its facilities, and default together.",
        "exposure": "Exposure at default. 0 for a firm that matters but is no client.",
        "pd": "One-year default probability, as 0.02 or 2%.",
        "lgd": "Loss given default, as 0.45 or 45%.",
        "sector": "Optional. Firms of one sector share a factor.",
        "loading": "Optional. Weight on that factor, 0 to 1. If empty, from the Basel formula.",
        "count": "Optional. The row is a pool of this many like firms, each with this exposure.",
    },
    "links": {
        "firm": "The id of the firm that suffers.",
        "depends_on": "The id of the firm whose trouble spreads to it.",
        "share": "The part of the firm's business that rests on that partner, as 0.3 or 30%.",
    },
}

# For every new study. The defaults are the papers', so that existing studies keep their figures.
RECOMMENDED = """\
# Loadings fitted to default history already hold the economy that partners hand on.
# Keep them as stated, or the links would count it twice.
loading_basis = "total"

# Read shares as weights beside this much noise of the firm's own. Otherwise a main
# customer's effect would depend on how many small ones are listed.
residual = 0.5
"""

_MEANINGS = "\n\n".join(
    f"## {table}\n\n" + "\n".join(f"- `{name}`: {meaning}" for name, meaning in columns.items())
    for table, columns in COLUMNS.items()
)
_ABOUT = f"""
Fill in the book. Links are optional: without them there is no contagion.
Any column that you add to the book, such as a region, can group the results.
knockon.toml holds the recommended settings, and says why.

{_MEANINGS}

A link may have `conditional_pd` or `pd_ratio` in place of `share`.
For sectors, correlation and ratings tables, see the example `regional-bank`.
For migration and spreads, see `bonds`.
For undrawn amounts, repayment and guarantees, see `loan-terms`.
For asset classes, margins and limits, see `capital`.
"""


def _blank() -> dict[str, pd.DataFrame | str]:
    tables = {table: pd.DataFrame(columns=list(columns)) for table, columns in COLUMNS.items()}
    return {**tables, "knockon.toml": RECOMMENDED}


EXAMPLES = (
    Example(
        "template",
        "A blank study to fill in.",
        _blank,
        about=_ABOUT,
        commands=("knockon check {dir}",),
    ),
)
