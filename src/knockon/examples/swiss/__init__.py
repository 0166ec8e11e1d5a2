"""Twelve studies of 102 firms on the figures of Egloff, Leippold and Vanini (2004).

The CSV files beside this module hold their figures. Their graphs are not published, so the networks
are ours: see `networks`.
"""

from __future__ import annotations

from functools import partial
from importlib.resources import files

import pandas as pd

from knockon.examples.draws import Draws
from knockon.examples.entry import Example
from knockon.examples.swiss.networks import HUBS, NETWORKS

QUALITIES = ("high", "average", "low", "very-low")


def published(name: str) -> pd.DataFrame:
    """One of the paper's tables, such as "migration" or "published_uplift"."""
    with (files(__name__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def tables(network: str, quality: str) -> dict[str, pd.DataFrame]:
    """The book depends on the quality alone, so its three networks share one baseline."""
    sectors = published("sectors")
    firms = {
        sector: [f"{sector} {number + 1}" for number in range(count)]
        for sector, count in zip(sectors["sector"], sectors["firms"], strict=True)
    }
    names = [name for members in firms.values() for name in members]
    # One ranking of the firms serves every quality. It is random, but for the hubs in the middle.
    ranking = Draws(1).shuffled(name for name in names if name not in HUBS)
    ranking[len(ranking) // 2 : len(ranking) // 2] = HUBS
    rating = dict(zip(ranking, _ratings(quality, len(names)), strict=True))
    book = [(name, sector, rating[name], 1, 1) for sector in firms for name in firms[sector]]
    return {
        "book": pd.DataFrame(book, columns=["id", "sector", "rating", "exposure", "lgd"]),
        "links": pd.DataFrame(NETWORKS[network](firms), columns=["firm", "depends_on", "share"]),
        "sectors": sectors[["sector", "loading"]],
        "correlation": published("correlation"),
        "migration": published("migration"),
    }


def _ratings(quality: str, firms: int) -> list[str]:
    """The mix in whole firms, best first. The largest remainders are rounded up."""
    mix = published("quality_mix_percent").set_index("rating")[quality.replace("-", "_")]
    exact = mix / mix.sum() * firms
    counts = exact.astype(int)
    counts[(exact - counts).nlargest(firms - int(counts.sum())).index] += 1
    return [str(grade) for grade, count in counts.items() for _ in range(count)]


_NETWORKS = {"hubs": "two hubs", "diversified": "random links", "mixed": "mixed clusters"}
_ABOUT = """
Sectors, correlations, migration matrix and quality mix are those of
Egloff, Leippold and Vanini (2004). Their graphs are not published, so the network is ours,
and is not tuned to their results. All three networks have 102 links with a total share of 30.2.
Every firm has an exposure and an LGD of 1, so the loss is the number of defaults.
The printed matrices are rounded, so a run reports two small repairs.
"""

EXAMPLES = tuple(
    Example(
        f"swiss-{network}-{quality}",
        f"Egloff, Leippold and Vanini: {shape}, {quality.replace('-', ' ')} quality.",
        partial(tables, network, quality),
        about=_ABOUT,
        commands=("knockon run {dir} --years 5",),
    )
    for network, shape in _NETWORKS.items()
    for quality in QUALITIES
)
