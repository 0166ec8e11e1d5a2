"""From the study and the bank's records to a study with links."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from knockon.analysis.options import TermOptions
from knockon.compute.arrays import Ints, sum_by
from knockon.formats import money, percent
from knockon.linking.control import Control, controlling, told_apart
from knockon.linking.coverage import coverage_of, outside_firms, unlinked_clients
from knockon.linking.edits import Build, stacked
from knockon.linking.match_table import PROPOSED, Decisions, Parties, match_table
from knockon.linking.matching import How, Register, match_names
from knockon.linking.network import Network, candidates, network_of
from knockon.linking.plain import ASSUMED, OUTSIDE, PlainStudy, book_frame
from knockon.linking.result import LinkedStudy
from knockon.linking.shares import FLOWS, Clients, Shares, flows, payment_shares
from knockon.linking.start import Start
from knockon.linking.typed_links import EVIDENCE, KEY
from knockon.notices import Notice
from knockon.portfolio import Links
from knockon.problems import counted, some_of
from knockon.reading.groups import group_links, groups_left_out, read_groups
from knockon.reading.labels import Labels, look_up, strings
from knockon.reading.log import ReadingLog, quoted
from knockon.reading.options import LinkOptions, ReadOptions
from knockon.reading.overrules import typed
from knockon.reading.owners import Owners
from knockon.reading.payments import Payments
from knockon.reading.study import Study
from knockon.reading.summary import link_summary
from knockon.system import progress

_RESIDUAL = 0.5


@dataclass(frozen=True, eq=False)
class Records:
    ledger: Payments | None
    owners: Owners | None
    decisions: Decisions


class Builder:
    def __init__(
        self,
        start: Start,
        records: Records,
        options: LinkOptions,
        terms: TermOptions,
        reading: ReadOptions,
        log: ReadingLog,
    ) -> None:
        self.start, self.records, self.options = start, records, options
        self.terms, self.reading, self.log = terms, reading, log
        book, firms = start.study._tables.book, start.study._tables.firms
        assert book is not None and firms is not None
        self.book, self.portfolio = book, start.study.portfolio
        firms = replace(firms, log=log, rows=firms.rows.copy())
        revenue = np.full(len(firms), np.nan)
        if records.ledger is not None:
            log.problems += book.revenue_problems
            revenue = firms.number(book.revenue, "revenue", quiet=True)
            log.raise_problems()
        is_own = np.bincount(firms.ids.codes[book.outside], minlength=len(firms)) == 0
        count = self.portfolio.firms.count
        self.clients = Clients(firms, is_own, count, revenue, book.money[0].revenue)

    def build(self, **about: Any) -> LinkedStudy:
        """`about` are further fields of the result."""
        ledger, owners, clients = self.records.ledger, self.records.owners, self.clients
        progress.tell("Matching names")
        parties, (named, owned, owning, *removed) = self._parties()
        shares, control = Shares.none(len(clients)), Control.none()
        if ledger is not None:
            shares = payment_shares(
                ledger, named, clients, self.options.min_share, self.options.months
            )
        if owners is not None:
            control = controlling(owners, owned, owning, clients, self.reading.repair)
        pairs = candidates(shares, control, self._heads(), self.terms.control_share)
        gone = replace(Links.none(), firm=removed[0], partner=removed[1])
        adds = self.reading.outside_pd is not None
        network = network_of(pairs, clients, parties, self.portfolio.links, gone, adds)
        added = np.setdiff1d(network.links["partner"], np.arange(len(clients)))
        links = self._links(network, parties, added)
        payees = np.append(owned, [] if ledger is None else named[_used(ledger.payee, len(named))])
        payees = np.unique(payees[payees >= len(clients)]).astype(np.int64)
        matches = match_table(parties, added, payees, network.partners, self.records.decisions)
        progress.tell("Checking the study")
        whole, plain, unedited = self._with_outsiders(links)
        money = self._money(named, np.append(added, np.flatnonzero(~clients.is_own)))
        is_added = np.arange(len(whole.portfolio.firms)) >= np.count_nonzero(clients.is_own)
        outside = outside_firms(whole.portfolio, is_added)
        self._note(matches, outside, named, owned, money)
        self.log.settle_doubts(self.reading)
        self.log.raise_problems()
        is_decided = matches["how"] == How.ANALYST.words
        own, is_edit = self.start.typed, self.start.is_edit
        untouched = links.drop(index=np.flatnonzero(is_edit).tolist())
        recorded = stacked(untouched, own.loc[is_edit, KEY], self.start.removed)
        recorded = recorded[[name for name in recorded if name in KEY or name in own]]
        least = self.options.min_share
        return LinkedStudy(
            links=self._annotated(links),
            matches=matches,
            coverage=coverage_of(whole.portfolio, money, shares.months),
            money=money,
            outside=outside,
            unlinked=unlinked_clients(
                whole.portfolio, shares if ledger else None, network.stranded, least
            ),
            notices=tuple(self.log.notices),
            _plain=plain,
            _record=Build(unedited, recorded, matches.loc[~is_decided, ["name", "id"]]),
            _edits=self.start.edits,
            **about,
        )

    def _parties(self) -> tuple[Parties, list[Ints]]:
        """And the party of each name in the ledger, of each owned firm and each owner, and of
        each end of the links that were deleted."""
        ledger, owners, register = (
            self.records.ledger,
            self.records.owners,
            Register.of(self.clients.rows),
        )
        names, none = strings([]) if ledger is None else ledger.names, Labels.blank(0)
        columns = [
            Labels.of(names),
            *((none, none) if owners is None else (owners.firm, owners.owner)),
        ]
        columns += [Labels.of(strings(self.start.removed[end])) for end in KEY]
        every = Labels.of(pa.concat_arrays([each.distinct for each in columns]))
        places = np.split(every.codes, np.cumsum([len(each.distinct) for each in columns[:-1]]))
        codes = [look_up(at, each.codes, -1) for at, each in zip(places, columns, strict=True)]
        apart = () if owners is None else told_apart(owners, register)
        found = match_names(every.distinct, register, [*apart, *self.records.decisions.made])
        paid = np.zeros(len(names))
        if ledger is not None:
            for end in (ledger.payer, ledger.payee):
                paid += sum_by(end, np.abs(ledger.amount), len(names))
        amounts = sum_by(codes[0] + 1, paid, len(every.distinct) + 1)[1:]
        return Parties(found, register, amounts), [look_up(found.party, at, -1) for at in codes]

    def _heads(self) -> tuple[Ints, Ints]:
        book, firms, nobody = self.book, self.clients.rows, np.zeros(0, np.int64)
        readings = [each for each in book.term_readings if each.term == "group"]
        if "group" not in self.terms.use:
            if readings and (missed := groups_left_out(book, firms, self.portfolio)):
                words = f"The book's groups are left out: {missed}. Pass --use group to link them."
                self.log.note(words, "unused")
            return nobody, nobody
        if not readings:
            words = "--use group has no effect: the book has no such column. If it has another "
            self.log.add(Notice(f"{words}name, pass --column group=HEADER.", "unused", "grave"))
        for each in readings:
            self.log.problems += each.problems
            self.log.notices += each.notices
        groups = read_groups(book, firms, self.portfolio)
        self.log.raise_problems()
        return group_links(groups)

    def _links(self, network: Network, parties: Parties, added: Ints) -> pd.DataFrame:
        """The typed links, and then the others by firm, the largest share first."""
        ids = np.append(self.portfolio.firms.ids, parties.new_ids(added))
        built, size = network.links, len(self.clients)
        partner = built["partner"].to_numpy()
        partner = np.where(partner < size, partner, size + np.searchsorted(added, partner))
        built = built.assign(depends_on=ids[partner], place=built["firm"], firm=ids[built["firm"]])
        built = built.sort_values(["place", "share", "depends_on"], ascending=[True, False, True])
        evidence = [name for name in EVIDENCE if (built[name].notna() & (built[name] != "")).any()]
        built = built[[*KEY, "share", "source", *evidence]].round({"paid": 6})
        return stacked(self.start.typed, built)

    def _annotated(self, links: pd.DataFrame) -> pd.DataFrame:
        """With the columns that the user has added."""
        notes = self.start.notes
        own = [name for name in notes if name not in links and (notes[name] != "").any()]
        return stacked(links.merge(notes[[*KEY, *own]], "left", KEY)) if own else links

    def _with_outsiders(self, links: pd.DataFrame) -> tuple[Study, PlainStudy, PlainStudy]:
        """Reading the new study adds them, and proves that it is sound."""
        start = self.start
        strengths = links[[name for name in start.typed if name != "source"]]
        whole = start.plain.study(strengths, outside_pd=self.reading.outside_pd, strict=False)
        book = whole._tables.book
        assert book is not None
        rows = (
            book_frame(whole)[book.outside]
            if book.outside.any()
            else start.plain.tables["book"][:0]
        )
        rows = rows.assign(**{OUTSIDE: ASSUMED})
        settings = self._settings(whole)
        plain, unedited = (
            PlainStudy(
                each.tables | {"book": stacked(each.tables["book"], rows)}, each.settings | settings
            )
            for each in (start.plain, start.unedited)
        )
        return whole, plain, unedited

    def _settings(self, whole: Study) -> dict[str, Any]:
        """What the new study needs beside the old one's options."""
        old, settings = self.start.plain.settings, dict[str, Any]()
        open_doubts = {n.subject for n in self.log.notices if n.kind == "doubt"}
        settled = {
            n.subject for n in whole._table_notices if n.kind == "doubt" and n.gravity == "grave"
        }
        if settled := settled - open_doubts:  # by options that the plain tables no longer need
            settings["accept"] = sorted({*old.get("accept", ()), *settled})
        summary = link_summary(whole.portfolio)
        if summary and summary.closed_loops and not old.get("residual"):
            settings["residual"] = _RESIDUAL
            self.log.add(
                Notice(
                    f"{some_of(summary.closed_loops[0])} do all their business with each other, as "
                    "far as the records show. Read as plain shares, such a loop has no solution. "
                    f"So knockon.toml sets residual = {_RESIDUAL}, which changes how every share "
                    "is read. Their revenue in the book would open the loop.",
                    "repair",
                    "grave",
                )
            )
        return settings

    def _money(self, named: Ints, added: Ints) -> pd.DataFrame:
        if (ledger := self.records.ledger) is None:
            return pd.DataFrame(columns=["flow", "payments", "amount"])
        amount, count = flows(ledger, named, self.clients, added)
        return pd.DataFrame(
            {"flow": list(FLOWS), "payments": count.astype(np.int64), "amount": amount}
        )

    def _note(
        self,
        matches: pd.DataFrame,
        outside: pd.DataFrame,
        named: Ints,
        owned: Ints,
        flows: pd.DataFrame,
    ) -> None:
        log, ledger, owners = self.log, self.records.ledger, self.records.owners
        if ledger is not None and not flows["payments"][:-2].any() and flows["payments"].iloc[-1]:
            self._doubt_no_match(
                ledger.origin.file, "payee", ledger.names.take(_used(ledger.payee, len(named)))
            )
        if owners is not None and not self.clients.among(owned).any():
            self._doubt_no_match(owners.origin.file, "firm", owners.firm.distinct)
        if len(outside):
            log.note(
                f"{counted(len(outside), 'outside firm')} added, with no exposure: "
                f"{some_of(outside['id'])}. The PD of {percent(self.reading.outside_pd)} is an "
                "assumption, and the sector is that of the largest dependant. Put better ones in "
                "the new book.",
                "assumption",
            )
        how = matches["how"]

        def example(rows: pd.DataFrame, words: str) -> str:
            first = rows.iloc[0]
            return f"{quoted(first['name'])} {words} {quoted(first['book_name'] or first['id'])}"

        if len(rows := matches[how.isin(_LOOSE) & (matches["name"] != matches["book_name"])]):
            log.note(
                f"{counted(len(rows), 'name')} matched a firm apart from case, accents, "
                f"punctuation or legal form, such as {example(rows, 'for')}. matches.csv "
                "lists them.",
                "repair",
            )
        if len(rows := matches[how == How.OTHER_LEGAL_FORM.words]):
            log.doubt(
                "legal-form",
                f"{counted(len(rows), 'name')} matched a firm of another legal form, such as "
                f"{example(rows, 'for')}. That may be its parent or sister. In matches.csv, set "
                "accept to yes or no.",
            )
        if len(rows := matches[how == How.AMBIGUOUS.words]):
            log.doubt(
                "ambiguous-names",
                f"{counted(len(rows), 'name')} with {money(rows['amount'].sum())} of payments "
                "could each be several clients, and counted as none: "
                f"{example(rows, 'could be')}. In matches.csv, give the id.",
            )
        if len(rows := matches[how == PROPOSED]):
            log.doubt(
                "near-miss",
                f"{counted(len(rows), 'name')} may be a known firm under another spelling, and "
                f"stayed unmatched: {example(rows, 'looks like')}. In matches.csv, set accept to "
                "yes or no, and run this again.",
            )

    def _doubt_no_match(self, file: str, column: str, names: Any) -> None:
        names, ids = names.filter(pc.not_equal(names, "")), self.clients.rows.ids.names
        hits = {
            header: pc.is_in(cells.text, value_set=names).true_count
            for header, cells in self.book.others.items()
        }
        advice = "Use the book's ids or names, or say in matches.csv which firm each name is."
        if any(hits.values()):
            header = max(hits, key=hits.__getitem__)
            option = typed("column", f"name={header}")
            advice = f"The book's column {quoted(header)} has them. To match on it, pass {option}."
        self.log.doubt(
            "no-match",
            f"{file}: no {column} is a firm of the book, so it makes no link. It has "
            f"{some_of(names[:3].to_pylist())}, and the book has {some_of(ids[:3])}. {advice}",
        )


_LOOSE = [each.words for each in (How.ID, How.NAME, How.LEGAL_FORM)]


def _used(codes: Ints, size: int) -> Ints:
    return np.flatnonzero(np.bincount(codes, minlength=size))
