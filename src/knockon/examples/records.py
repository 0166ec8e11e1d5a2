"""A book with no links worth the name, and the ledger and owners from which to build them."""

from __future__ import annotations

import pandas as pd

from knockon.examples.entry import Draws, Example, table
from knockon.examples.template import RECOMMENDED

_MOTORS, _STORES, _PARTNERS = "Varnholt Motors AG", "Quillmart Stores plc", "Oxendale Partners LP"
# name, sector, exposure and revenue in thousands, PD, group; and each main payer's share.
_CLIENTS: tuple[tuple[str, str, int, int | None, float, str, dict[str, float]], ...] = (
    ("Brühlen Getriebe GmbH", "Industry", 9500, 42000, 0.008, "", {_MOTORS: 0.55}),
    ("Tessmark Seating Ltd", "Industry", 6200, 25000, 0.012, "", {_MOTORS: 0.4}),
    ("Halvern Glass Ltd", "Industry", 4100, 18000, 0.01, "", {_MOTORS: 0.25, "C013": 0.1}),
    ("Kolbrück Gießerei GmbH", "Industry", 3800, 12000, 0.02, "", {"C001": 0.45, _MOTORS: 0.1}),
    ("Pennycroft Fabrics Ltd", "Industry", 1900, 6000, 0.025, "", {"C002": 0.6}),
    ("Drossel Werkzeug KG", "Industry", 1200, None, 0.03, "", {"C004": 0.35, "C001": 0.2}),
    ("Marrowby Holding Ltd", "Trade", 7000, 3000, 0.005, "Marrowby", {}),
    ("Marrowby Dairy Ltd", "Trade", 5200, 30000, 0.007, "Marrowby", {_STORES: 0.65}),
    ("Marrowby Logistics Ltd", "Services", 2100, 8000, 0.012, "Marrowby", {"C008": 0.7}),
    ("Fenwold Bakeries Ltd", "Trade", 2600, 11000, 0.015, "", {_STORES: 0.5}),
    ("Lésigny Fruits SARL", "Trade", 1500, 7000, 0.02, "", {_STORES: 0.3, "C010": 0.08}),
    ("Ashgarth Estates Ltd", "Property", 14000, 5000, 0.006, "", {}),
    ("Ashgarth Builders Ltd", "Property", 4800, 21000, 0.018, "", {"C012": 0.15}),
    ("Corriden Hotels Ltd", "Property", 11000, 16000, 0.012, "", {}),
    ("Wexmoor Clinics Ltd", "Services", 5600, 14000, 0.009, "", {}),
    ("Selwick Software Ltd", "Services", 1700, 4000, 0.02, "", {"Tarnbury Council": 0.45}),
    ("Norlund Shipping AS", "Services", 12500, 38000, 0.011, "", {}),
    ("Ilverton Print Ltd", "Services", 900, None, 0.03, "", {"C014": 0.12, _STORES: 0.2}),
    ("Tolland Steel AG", "Industry", 8200, 55000, 0.009, "", {"C004": 0.06, "C013": 0.07}),
    ("Tolland Steel GmbH", "Industry", 2300, 9000, 0.014, "", {"C019": 0.3}),
)
_ELSEWHERE, _MISSPELT = "C017", "Tessmark Seatng"  # it banks elsewhere; a slip in the ledger
_MONTHS, _SMALL = 6, 8  # that the ledger covers; small customers of each client


def _ledger(names: dict[str, str]) -> pd.DataFrame:
    draws, rows = Draws(19), list[tuple[str, str, str, float]]()

    def spelt(party: str) -> str:
        name = names.get(party, party)
        ways = [party, name, name.upper(), name.replace(" Ltd", " Limited").replace("ü", "u")]
        return _MISSPELT if party == "C002" and draws.chance(0.7) else draws.pick(ways)

    for number, (id, (_, _, _, revenue, _, _, payers)) in enumerate(
        zip(names, _CLIENTS, strict=True)
    ):
        small = {f"Customer {100 + _SMALL * number + n}": 0.02 for n in range(_SMALL)}
        shares = payers | small | {"": 0.9 - sum(payers.values()) - sum(small.values())}
        for month in range(1, _MONTHS + 1) if id != _ELSEWHERE else ():
            for payer, share in shares.items():
                amount = (revenue or 3000) * 1000 / 12 * share * draws.uniform(0.85, 1.15)
                day = f"2030-{month:02}-{int(draws.uniform(1, 29)):02}"
                rows.append((day, spelt(payer), id, round(amount, 2)))
                if payer and draws.chance(0.03):
                    rows.append((day, spelt(payer), id, -round(amount / 10, 2)))
            rows.append((f"2030-{month:02}-28", names[id], id, 50_000.0))
    return table("date payer payee amount", *sorted(rows))


def _build() -> dict[str, pd.DataFrame | str]:
    names = {f"C{number:03}": client[0] for number, client in enumerate(_CLIENTS, 1)}
    rows = [
        (id, name, sector, 1000 * exposure, chance, 0.45, revenue and 1000 * revenue, group)
        for id, (name, sector, exposure, revenue, chance, group, _) in zip(
            names, _CLIENTS, strict=True
        )
    ]
    book = table("id name sector exposure pd lgd revenue group", *rows)
    return {
        "book": book.astype({"revenue": "Int64"}),
        "links": table("firm depends_on share comment", ("C013", "C012", 0.4, "a new contract")),
        "sectors": table(
            "sector loading",
            ("Industry", 0.42),
            ("Trade", 0.33),
            ("Services", 0.36),
            ("Property", 0.45),
        ),
        "knockon.toml": RECOMMENDED,
        "payments.csv": _ledger(names),
        "owners.csv": table(
            "firm owner stake",
            ("C008", "Marrowby Holding Ltd", 1.0),
            ("C009", "Marrowby Holding Limited", 0.8),
            ("C014", _PARTNERS, 0.75),
            ("C015", "OXENDALE PARTNERS L.P.", 0.6),
            ("C015", "Free float", 0.4),
            ("C020", "Tolland Steel AG", 1.0),
            ("C003", "Tolland Steel AG", 0.3),
        ),
    }


EXAMPLES = (
    Example(
        "payments",
        "A book, a ledger of payments and a list of owners, for knockon links.",
        _build,
        about=f"All of it is made up. The ledger covers half a year, and spells each firm in "
        f'several ways. It has refunds, own transfers and receipts with no payer. "{_MISSPELT}" is '
        f"a slip, for you to settle in the matches. {_MOTORS} is no client, yet four clients "
        "depend on it. One large client is paid at another bank.",
        commands=(
            "knockon links {dir} --payments {dir}/payments.csv --owners {dir}/owners.csv "
            "--use group --outside-pd 0.01 --out {dir}/linked",
            "knockon run {dir}/linked --out {dir}/results",
        ),
    ),
)
