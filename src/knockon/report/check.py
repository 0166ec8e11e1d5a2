"""What `knockon check` shows: how each table was read, the totals and the network."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from knockon.formats import number, percent
from knockon.models.factor import Factor
from knockon.models.parts.notices import unfit_loadings, unfit_shares
from knockon.problems import counted, some_of
from knockon.reading.log import FileReading
from knockon.reading.study import Study
from knockon.reading.summary import LinkSummary, Totals, link_summary, totals
from knockon.version import VERSION

Line = tuple[str, str]


@dataclass(frozen=True, repr=False)
class Check:
    """How a study was read. Print it, or take `to_dict()` for the document of `check --json`."""

    tables: tuple[FileReading, ...]
    totals: Totals
    network: LinkSummary | None
    warnings: tuple[str, ...]
    hashes: Mapping[str, str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "version": VERSION,
            "firms": self.totals.firms,
            "links": self.network.links if self.network else 0,
            "exposure": self.totals.exposure,
            "expected_loss": self.totals.expected_loss,
            "tables": [asdict(table) for table in self.tables],
            "totals": asdict(self.totals),
            "network": asdict(self.network) if self.network else None,
            "hashes": dict(self.hashes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        sections = [_section(f"{t.table}: {t.file}", _table_lines(t)) for t in self.tables]
        sections.append(_section("Totals", _total_lines(self.totals)))
        if self.network:
            sections.append(_section("Network", _network_lines(self.network, self.totals)))
        if self.warnings:
            listed = (_wrapped("  - ", warning) for warning in self.warnings)
            sections.append("\n".join(["Assumed or repaired", *listed]))
        noted = f", with {counted(len(self.warnings), 'warning')}" if self.warnings else ""
        return "\n\n".join([*sections, f"The study is sound{noted}."])


def check(study: Study) -> Check:
    """Describe how a study was read, its totals, and its network's size, hubs and loops."""
    portfolio = study.portfolio
    losses = Factor.pick({"rate": study.options.get("rate")}).loss_model(portfolio)
    figures, links = totals(portfolio, losses.positions.on_default[:, 0]), link_summary(portfolio)
    warnings = [*study.warnings, *losses.notices()]
    if figures.basel_loadings:
        warnings.append(
            f"No loading is given for {counted(figures.basel_loadings, 'firm')}, so the Basel "
            "formula sets it. The infection model takes such firms as independent."
        )
    warnings += [*unfit_loadings(portfolio), *unfit_shares(portfolio)]
    warnings += [
        f"{some_of(loop)} do all their business with each other. The full asset model has no "
        "solution for such a loop; lower one of the shares."
        for loop in (links.closed_loops[:5] if links and not study.options.get("residual") else [])
    ]
    return Check(study._readings, figures, links, tuple(warnings), study.hashes)


def _wrapped(start: str, text: str) -> str:
    shown = "".join(c if c.isprintable() else "\ufffd" for c in text)
    return textwrap.fill(
        shown,
        width=100,
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _section(title: str, lines: Iterator[Line]) -> str:
    body = (_wrapped(f"  {label:<15}", text) for label, text in lines if text)
    return "\n".join([_wrapped("", title), *body])


def _table_lines(table: FileReading) -> Iterator[Line]:
    phrases = {"separator": "{}-separated", "decimal mark": "decimal {}", "sheet": 'sheet "{}"'}
    form = [phrases.get(fact, "{}").format(value) for fact, value in table.form.items()]
    yield "read as", ", ".join([*form, counted(table.rows, "row")])
    matched = (o if o == theirs else f'{o} = "{theirs}"' for o, theirs in table.columns.items())
    yield "columns", ", ".join(matched)
    label = {"book": "to group by", "values": "grades"}.get(table.table, "not used")
    if table.labels:
        yield "labels", some_of(table.labels, 20)
    else:
        yield label, some_of(table.other_columns, 20)
    by_unit: dict[str, list[str]] = {}
    for header, unit in table.units.items():
        by_unit.setdefault(unit, []).append(header)
    yield "units", "; ".join(f"{', '.join(headers)}: {unit}" for unit, headers in by_unit.items())
    yield "left out", "; ".join(table.left_out)


def _amount(value: float) -> str:
    """In full, to be held against the ledger."""
    return f"{value:,.2f}" if value >= 1 else number(value)


def _total_lines(figures: Totals) -> Iterator[Line]:
    kinds = [
        f"{counted(figures.pools, 'pool')}" * bool(figures.pools),
        f"{figures.outside_firms:,} with no exposure" * bool(figures.outside_firms),
        f"{figures.firms_in_default:,} in default" * bool(figures.firms_in_default),
    ]
    among = f" ({', '.join(filter(None, kinds))})" if any(kinds) else ""
    yield "firms", f"{figures.firms:,} in {counted(figures.rows, 'row')}{among}"
    yield "exposure", _amount(figures.exposure)
    yield "largest", f"{figures.largest_id}: {_amount(figures.largest_exposure)}"
    if figures.exposure:
        means = f"PD {percent(figures.mean_pd)}, LGD {percent(figures.mean_lgd)}"
        yield "averages", f"{means}, weighted by exposure"
    yield "expected loss", f"{_amount(figures.expected_loss)} from defaults in one year"
    yield "sectors", f"{figures.sectors:,}, on {counted(figures.factors, 'factor')}"


def _network_lines(links: LinkSummary, figures: Totals) -> Iterator[Line]:
    kinds = ", ".join(f"{count:,} by {kind}" for kind, count in links.kinds.items())
    yield "links", f"{kinds}, among {counted(links.linked_firms, 'firm')}"
    share = links.dependent_exposure / figures.exposure if figures.exposure else None
    yield "dependent", f"{counted(links.dependent_firms, 'firm')}, {percent(share)} of the exposure"
    for place, hub in enumerate(links.hubs):
        carried = f"{counted(hub.dependants, 'dependant')}, exposure"
        yield "" if place else "hubs", f"{hub.id}: {carried} {_amount(hub.dependent_exposure)}"
    sizes = f"with {links.firms_in_loops:,} firms; the largest has {links.largest_loop:,}"
    yield "loops", f"{links.loops:,}, {sizes}" if links.loops else "none"
