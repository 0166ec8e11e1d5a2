"""Small books for the tests of `capital`."""

import numpy as np
import pandas as pd

import knockon
from tests.models.checks import feeding, settings

CLASSES = [
    "corporate",
    "sovereign",
    "bank",
    "large_financial",
    "mortgage",
    "revolving",
    "other_retail",
]


def capital(book, model=None, tables=None, scenarios=2048, **options):
    """Of a frame's columns, a study or a world."""
    if isinstance(book, dict | pd.DataFrame):
        book = knockon.Study(pd.DataFrame(book), **tables or {})
    return knockon.capital(feeding(book, model), model, **settings(scenarios, **options))


def steps(found):
    return found.bridge.set_index("step")


def random_book(seed, firms=12):
    """Several facilities to a firm, in no order, with a pool, a defaulted firm and links."""
    random = np.random.default_rng(seed)
    clients = pd.DataFrame(
        {
            "id": [f"F{number}" for number in range(firms)],
            "sector": random.choice(["North", "South"], firms),
            "pd": [1.0, *random.uniform(0.005, 0.1, firms - 1)],
            "count": [1] * (firms - 1) + [30],
            "asset_class": random.choice(CLASSES, firms),
        }
    )
    book = clients.iloc[random.permutation([*range(firms), *random.integers(firms, size=firms)])]
    book = book.reset_index(drop=True).assign(
        desk=random.choice(["a", "b", "c"], len(book)),
        exposure=random.integers(1, 64, len(book)) * 1.0,
        lgd=random.integers(1, 8, len(book)) / 8,
        maturity=random.uniform(0.5, 7, len(book)),
        margin=random.uniform(0, 0.05, len(book)),
    )
    tables = {
        "links": pd.DataFrame({"firm": ["F1", "F2", f"F{firms - 1}"], "depends_on": "F3"}),
        "correlation": pd.DataFrame(
            {"sector": ["North", "South"], "North": [1, 0.4], "South": [0.4, 1]}
        ),
    }
    tables["links"]["share"] = random.uniform(0.2, 0.7, 3)
    return book, tables
