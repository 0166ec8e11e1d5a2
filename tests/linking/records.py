import pandas as pd

import knockon


def book(*ids, **columns):
    return pd.DataFrame({"id": ids, "exposure": 100.0, "pd": 0.01, "lgd": 0.5} | columns)


def ledger(*rows):
    return pd.DataFrame(rows, columns=["payer", "payee", "amount", "date"][: len(rows[0])])


def owners(*rows):
    return pd.DataFrame(rows, columns=["firm", "owner", "stake"])


def typed(*rows):
    return pd.DataFrame(rows, columns=["firm", "depends_on", "share"])


def build(frame, links=None, **options):
    return knockon.links(knockon.Study(frame, links=links), **options)


def shares(links):
    links = getattr(links, "links", links)
    return {(f, p): s for f, p, s in zip(links.firm, links.depends_on, links.share, strict=True)}


def doubts(built):
    return {n.subject for n in built.notices if n.kind == "doubt" and n.gravity == "grave"}
