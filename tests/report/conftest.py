import pandas as pd
import pytest

BOOK = pd.DataFrame(
    {
        "id": ["Plant", "Parts", "Parts", "Tools", "Homes", "Shop"],
        "sector": ["Cars", "Cars", "Cars", "Cars", "People", "Retail"],
        "desk": ["North", "North", "South", "South", "North", "South"],
        "count": [1, 1, 1, 1, 20, 1],
        "exposure": [0, 60, 40, 50, 5, 30],
        "pd": [0.02, 0.03, 0.03, 0.04, 0.02, 0.01],
        "lgd": 0.5,
        "loading": 0.3,
    }
)
LINKS = pd.DataFrame(
    {
        "firm": ["Parts", "Tools", "Homes"],
        "depends_on": ["Plant", "Parts", "Plant"],
        "share": [0.6, 0.4, 0.3],
    }
)


@pytest.fixture
def small(tmp_path):
    """A study's folder: an outside hub, a firm with two facilities, a pool and a lone firm."""
    folder = tmp_path / "small"
    folder.mkdir()
    BOOK.to_csv(folder / "book.csv", index=False)
    LINKS.to_csv(folder / "links.csv", index=False)
    return folder
