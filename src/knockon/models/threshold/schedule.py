"""The order in which returns are evaluated, as a straight list of vector steps.

A step works on cells. A cell holds one quantity for one year, over a tile of scenarios. Firms come
in dependency order, and each loop's linear equations become steps too: by LU factorisation, or by
Gauss-Seidel sweeps if it is large.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.models.threshold.returns import Layer, Returns
from knockon.models.threshold.stress import PartnerInputs
from knockon.scenarios.factors import FactorSampler

# A step sets SPAN cells from TARGET on to weight × (NOISE) + Σ coefficient × source. If it names
# a FIRM, the cells that end with these hold that firm's returns for all years.
TARGET, SPAN, YEAR, NOISE, FIRM = range(5)
# NOISE is the firm whose noise is drawn, or the cells' own content, or nothing. LATER is nothing
# too: the firm's noise is left to the test for default.
ITSELF, NOTHING, LATER = -1, -2, -3
LARGEST_FACTORISED = 2000  # firms in one loop; a larger one is iterated, unless it is nearly a ring
_SWEEP_TOLERANCE = 2e-5


class ReturnSchedule(NamedTuple):
    steps: Ints  # (steps, 5)
    weight: Floats  # (steps,)
    first_term: Ints  # (steps + 1,)
    source: Ints  # (terms,)
    coefficient: Floats
    pool: Ints  # (firms,) where a pool's shared return is written; -1 for a firm
    cells: int


@dataclass
class _Builder:
    """Cells start with the inputs: factors, explicit firms' shocks, pushes, last year's returns."""

    returns: Returns
    factor_sampler: FactorSampler
    is_pool: Flags
    is_leaf: Flags
    reads: PartnerInputs  # that are pushed
    cells: int
    pieces: list[tuple[Ints, Floats, Any, Ints]] = field(default_factory=list)

    def allot(self, firms: Ints, span: int, home: Ints) -> Ints:
        """A copy of `home` in which each of these firms has `span` new cells."""
        home = home.copy()
        home[firms] = self.cells + span * np.arange(len(firms))
        self.cells += span * len(firms)
        return home

    def unlinked(self, firms: Ints) -> Layer:
        own, loadings = self.returns.factors.own_weight, self.returns.factors.loadings
        return Layer(firms, loadings[firms], own[firms], sparse.csr_array((len(firms), len(own))))

    def add(
        self,
        layer: Layer,
        target: Ints,
        source: Ints,
        final: Flags | bool,
        rank: Ints | int = 0,
        year: int | None = None,
        order: int = 0,
    ) -> None:
        """Steps for a layer, in all years or in one. `target` and `source` map firms to cells."""
        firms, years, factors = layer.firms, self.factor_sampler.years, self.returns.factors
        first_year, span = (0, years) if year is None else (year, 1)
        slot = np.full(len(self.is_pool), -1)
        given = self.factor_sampler.explicit_firms
        slot[given] = len(factors.names) + np.arange(len(given))
        explicit = np.flatnonzero((slot[firms] >= 0) & ~self.is_pool[firms])
        loadings, links = layer.loadings.tocoo(), layer.partners.tocoo()
        pushed = np.flatnonzero((self.reads.order == order) & np.isin(self.reads.firm, firms))
        push_slot = len(factors.names) + len(given) + pushed
        push_row = firms.searchsorted(self.reads.firm[pushed])
        terms = [
            (loadings.row, years * loadings.col + first_year, loadings.data),
            (explicit, years * slot[firms[explicit]] + first_year, layer.own[explicit]),
            (push_row, years * push_slot + first_year, pushed * 0 + 1),
            (links.row, source[links.col], links.data),
        ]
        if layer.earlier is not None:
            earlier = layer.earlier.tocoo()
            terms.append((earlier.row, years * earlier.col + first_year - 1, earlier.data))
        rows, cells, coefficients = map(np.concatenate, zip(*terms, strict=True))
        silent = (slot[firms] >= 0) | self.is_pool[firms] | (layer.own == 0)
        noise = np.where(silent, NOTHING, firms)
        noise = np.where(self.is_leaf[firms], LATER, noise)
        finished = np.where(final, firms, -1)
        steps = np.broadcast_arrays(target[firms], span, first_year, noise, finished)
        self._append(np.column_stack(steps), layer.own, (coefficients, (rows, cells)), rank)

    def add_loops(self, loops: LoopSteps, rank: Ints) -> None:
        noise = np.where(loops.weight == 0, NOTHING, ITSELF)
        years = self.factor_sampler.years
        steps = np.broadcast_arrays(loops.target, years, 0, noise, loops.finished)
        terms = loops.terms.data, (loops.terms.row, loops.terms.col)
        self._append(np.column_stack(steps), loops.weight, terms, rank)

    def _append(self, steps: Ints, weight: Floats, terms: Any, rank: Ints | int) -> None:
        matrix = sparse.csr_array(terms, shape=(len(steps), 2**31 - 1))
        self.pieces.append((steps, weight, matrix, np.broadcast_to(rank, len(steps))))

    def finish(self) -> ReturnSchedule:
        steps, weight, terms, rank = zip(*self.pieces, strict=True)
        order = np.argsort(np.concatenate(rank), kind="stable")
        matrix = sparse.vstack(terms, format="csr")[order]
        matrix.eliminate_zeros()
        return ReturnSchedule(
            np.concatenate(steps)[order].astype(np.int32),
            np.concatenate(weight)[order].astype(np.float32),
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data.astype(np.float32),
            np.where(self.is_pool, np.cumsum(self.is_pool) - 1, -1),
            self.cells,
        )


def schedule_returns(
    returns: Returns,
    dense: Ints,
    sampler: FactorSampler,
    is_pool: Flags,
    is_leaf: Flags,
    reads: PartnerInputs,
) -> ReturnSchedule:
    """A schedule that yields the returns of the `dense` firms, which include all with links.

    Of a pool, and of a leaf firm (whose return nobody reads), it leaves out the own shock.
    """
    years, linked, partners = sampler.years, returns.linked, returns.partners
    inputs = years * (len(returns.factors.names) + len(sampler.explicit_firms) + len(reads.firm))
    history = len(partners) if returns.form == "lagged" else 0
    build = _Builder(returns, sampler, is_pool, is_leaf, reads, inputs + history + years)
    # Firms that nobody reads all share one place, which keeps the work in cache.
    home = build.allot(partners, years, np.full(len(is_pool), inputs + history))
    unlinked = dense[~np.isin(dense, linked)]
    rank = _close_to_partners(returns.layers[0]) if returns.form == "closed" else home * 0 - 1
    build.add(build.unlinked(unlinked), home, home, final=True, rank=rank[unlinked])
    passing_on = linked[np.isin(linked, partners)]
    if returns.form == "closed":
        _add_closed(build, returns.layers[0], home, rank)
    elif returns.form == "lagged":
        home = build.allot(np.setdiff1d(linked, partners), years, home)
        source = np.zeros_like(home)
        source[partners] = inputs + np.arange(history)
        for year, layer in enumerate(returns.layers):
            build.add(layer, home + year, source, final=year == years - 1, year=year)
            source = home + year
    elif returns.layers:
        source, target = home, build.allot(passing_on, years, home)
        build.add(build.unlinked(passing_on), source, source, final=False)
        for order, layer in enumerate(returns.layers, 1):
            build.add(layer, target, source, final=order == len(returns.layers), order=order)
            source, target = target, source
    return build.finish()


def _close_to_partners(layer: Layer) -> Ints:
    """A dependency order in which a firm that nobody reads comes straight after its last partner,
    whose return is then still in the cache."""
    rank, links = (
        2 * dependency_order(layer.firms, layer.partners).astype(np.int64),
        layer.partners.tocoo(),
    )
    after = np.zeros(len(rank), np.int64)
    np.maximum.at(after, layer.firms[links.row], rank[links.col] + 1)
    after[links.col] = rank[links.col]
    return after


def _add_closed(build: _Builder, layer: Layer, home: Ints, rank: Ints) -> None:
    """In dependency order. A loop's members first get all but the loop's part, which is solved."""
    links = layer.partners.tocoo()
    inside = rank[layer.firms[links.row]] == rank[links.col]
    looped = np.zeros(len(layer.firms), bool)
    looped[links.row[inside]] = True
    outside = (links.data[~inside], (links.row[~inside], links.col[~inside]))
    rest = layer._replace(partners=sparse.csr_array(outside, shape=links.shape))
    if not looped.any():
        build.add(rest, home, home, final=True, rank=rank[layer.firms])
        return
    members = layer.firms[looped]
    start = build.allot(members, build.factor_sampler.years, home)
    build.add(rest, start, home, final=~looped, rank=rank[layer.firms])
    places = (np.cumsum(looped) - 1)[links.row[inside]], np.searchsorted(members, links.col[inside])
    loop = sparse.csr_array((links.data[inside], places), shape=(len(members),) * 2)
    for steps in solve_loops(loop, rank[members], start[members], home[members]):
        finished = np.where(steps.finished >= 0, members[steps.finished], -1)
        build.add_loops(steps._replace(finished=finished), rank[members[steps.member]])


class LoopSteps(NamedTuple):
    """Each step sets target = weight × target + terms @ cells."""

    member: Ints  # one firm of the loop that the step belongs to
    target: Ints
    weight: Floats
    terms: Any  # coo_array (steps, cells)
    finished: Ints  # the member whose return the target now holds, or -1


def dependency_order(firms: Ints, partners: Any) -> Ints:
    """(all firms,) ranks: equal within a loop, and otherwise above those of a firm's partners."""
    from scipy.sparse.csgraph import connected_components

    links, size = partners.tocoo(), partners.shape[1]
    ends = firms[links.row], links.col
    graph = sparse.csr_array((np.ones(links.nnz), ends), shape=(size, size))
    # Pearce's algorithm labels components in the order in which it finishes them.
    rank: Ints = connected_components(graph, connection="strong")[1]
    if (rank[firms[links.row]] < rank[links.col]).any():
        raise RuntimeError("This version of SciPy does not label components in dependency order.")
    return rank


def solve_loops(loop: Any, rank: Ints, start: Ints, home: Ints) -> Iterator[LoopSteps]:
    """Steps that solve x = loop @ x + r, with r in the cells `start` and x in the cells `home`."""
    firms, links = np.bincount(rank)[rank], np.bincount(rank, np.diff(loop.indptr))[rank]
    large = (firms > LARGEST_FACTORISED) & (links - firms > LARGEST_FACTORISED / 4)
    for chosen, method in ((~large, _factorised), (large, _iterated)):
        members = np.flatnonzero(chosen)
        if len(members):
            for steps in method(loop[members][:, members], start[members], home[members]):
                finished = np.where(steps.finished >= 0, members[steps.finished], -1)
                yield steps._replace(member=members[steps.member], finished=finished)


def _on_cells(matrix: Any, cells: Ints) -> Any:
    terms = matrix.tocoo()
    places = terms.row, cells[terms.col]
    return sparse.coo_array((terms.data, places), (matrix.shape[0], 2**31 - 1))


def _factorised(loop: Any, start: Ints, home: Ints) -> Iterator[LoopSteps]:
    """Forward and back substitution with a sparse LU factorisation."""
    from scipy.sparse.linalg import splu

    size = loop.shape[0]
    system = (sparse.eye_array(size) - loop).tocsc()
    lu = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    equation, unknown = np.argsort(lu.perm_r), np.argsort(lu.perm_c)
    lower = -sparse.tril(lu.L, -1, format="csr")
    busy = np.flatnonzero(np.diff(lower.indptr))
    cells = start[equation]
    terms = _on_cells(lower[busy], cells)
    yield LoopSteps(equation[busy], cells[busy], np.ones(len(busy)), terms, busy * 0 - 1)
    upper = sparse.hstack([sparse.eye_array(size), -sparse.triu(lu.U, 1)], format="csr")
    backward = np.arange(size)[::-1]
    upper = (sparse.diags_array(1 / lu.U.diagonal()) @ upper).tocsr()[backward]
    terms = _on_cells(upper, np.concatenate([cells, home[unknown]]))
    solved = unknown[backward]
    yield LoopSteps(solved, home[solved], np.zeros(size), terms, solved)


def _iterated(loop: Any, start: Ints, home: Ints) -> Iterator[LoopSteps]:
    """Gauss-Seidel sweeps, hubs first. Trial vectors show which firms still move in each sweep."""
    from scipy.sparse.linalg import spsolve_triangular

    size = loop.shape[0]
    order = np.argsort(-np.bincount(loop.indices, minlength=size), kind="stable")
    loop, start, home = loop[order][:, order], start[order], home[order]
    earlier, later = sparse.tril(loop, format="csr"), sparse.triu(loop, format="csr")
    itself = sparse.eye_array(size, format="csr")
    cells = np.concatenate([start, home])

    def sweep(rows: Ints, links: Any, finished: Ints) -> LoopSteps:
        terms = _on_cells(sparse.hstack([itself, links], format="csr")[rows], cells)
        return LoopSteps(order[rows], home[rows], np.zeros(len(rows)), terms, finished)

    everyone = np.arange(size)
    yield sweep(everyone, earlier, np.full(size, -1))
    trial = np.random.default_rng(0).standard_normal((size, 8))
    trial[:, 0] = 1  # the factors move all firms together
    values = spsolve_triangular(itself - earlier, trial)
    for _ in range(10_000):
        better = spsolve_triangular(itself - earlier, trial + later @ values)
        moving = np.abs(better - values).max(axis=1) > _SWEEP_TOLERANCE
        if not moving.any():
            break
        chosen = sparse.diags_array(moving * 1.0)
        wanted = np.where(moving[:, None], trial + later @ values, values)
        values = spsolve_triangular((itself - chosen @ earlier).tocsr(), wanted)
        yield sweep(everyone[moving], loop, np.full(moving.sum(), -1))
    yield sweep(everyone, loop, order)
