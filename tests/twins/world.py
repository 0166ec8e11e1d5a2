"""A small book held as dense arrays, which a twin can simulate and the engine can read."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

import knockon


@dataclass
class World:
    """Firms F0, F1, ... in sectors S0, S1, ... A link is (firm, partner, column, value)."""

    pd: np.ndarray
    exposure: np.ndarray
    loading: np.ndarray
    sector: np.ndarray | None = None
    correlation: np.ndarray | None = None
    links: list = field(default_factory=list)
    count: np.ndarray | None = None
    matrix: np.ndarray | None = None  # best grade first, default last
    grade: np.ndarray | None = None
    previous: np.ndarray | None = None
    residual: np.ndarray | None = None
    lgd: float = 1.0
    infection: float = 0.0  # in every sector; only the infection model is given it
    options: dict = field(default_factory=dict)  # how the links are read

    def __post_init__(self):
        self.pd = np.array(self.pd, float)
        self.exposure = np.broadcast_to(self.exposure, self.size).astype(float)
        self.loading = np.broadcast_to(self.loading, self.size).astype(float)
        self.sector = np.zeros(self.size, int) if self.sector is None else np.array(self.sector)
        self.correlation = np.eye(1) if self.correlation is None else np.array(self.correlation)

    @property
    def size(self):
        return len(self.pd)

    @property
    def ids(self):
        return [f"F{firm}" for firm in range(self.size)]

    @property
    def grades(self):
        return [*"ABCEFGH"[: len(self.matrix) - 1], "D"]

    @property
    def betas(self):
        return self.loading[:, None] * np.eye(len(self.correlation))[self.sector]

    @property
    def own_part(self):
        return np.sqrt(1 - self.loading**2)

    def written_out(self):
        """The same world with a row for each member of a pool."""
        if self.count is None:
            return self
        row = np.repeat(np.arange(self.size), self.count)
        links = [
            (member, int(np.argmax(row == partner)), column, value)
            for firm, partner, column, value in self.links
            for member in np.flatnonzero(row == firm)
        ]
        names = ("pd", "exposure", "loading", "sector", "grade", "previous", "residual")
        columns = {
            n: np.array(getattr(self, n))[row] for n in names if getattr(self, n) is not None
        }
        return replace(self, **columns, links=links, count=None)

    def tables(self, **columns):
        book = {"id": self.ids, "exposure": self.exposure, "pd": self.pd, "lgd": self.lgd}
        book |= {"loading": self.loading, "sector": [f"S{sector}" for sector in self.sector]}
        tables = {}
        for name in ("count", "residual"):
            if getattr(self, name) is not None:
                book[name] = getattr(self, name)
        if self.matrix is not None:
            book["rating"] = np.array(self.grades)[self.grade]
            tables["migration"] = pd.DataFrame(self.matrix, self.grades, self.grades)
        if self.previous is not None:
            book["previous_rating"] = np.array(self.grades)[self.previous]
        if len(self.correlation) > 1:
            names = [f"S{sector}" for sector in range(len(self.correlation))]
            tables["correlation"] = pd.DataFrame(self.correlation, names, names)
        if self.links:
            tables["links"] = pd.DataFrame(
                {"firm": f"F{firm}", "depends_on": f"F{partner}", column: value}
                for firm, partner, column, value in self.links
            )
        return tables | {"book": pd.DataFrame(book | columns)}

    def study(self, **columns):
        study = knockon.Study(**self.tables(**columns))
        study.options = self.options
        return study

    def draw_factors(self, rng, scenarios, shocks=None):
        """Sector factors, given that `shocks` fixes some of them."""
        matrix = self.correlation
        factors = rng.multivariate_normal(np.zeros(len(matrix)), matrix, scenarios, method="eigh")
        if shocks:
            fixed = list(shocks)
            slope = np.linalg.solve(matrix[np.ix_(fixed, fixed)], matrix[fixed])
            factors += (np.array(list(shocks.values())) - factors[:, fixed]) @ slope
        return factors

    def rows(self):
        """Each firm's own migration matrix (firms, grades, grades), and its starting grade."""
        if self.matrix is None:
            rows = np.array([[[1 - pd, pd], [0, 1]] for pd in self.pd])
            return rows, np.zeros(self.size, int)
        rows = np.tile(self.matrix, (self.size, 1, 1))
        for firm, grade in enumerate(self.grade):
            row = rows[firm, grade]
            if row[-1] < 1:
                row[:-1] *= (1 - self.pd[firm]) / (1 - row[-1])
                row[-1] = self.pd[firm]
        return rows, np.array(self.grade)
