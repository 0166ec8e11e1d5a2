"""The demo: a synthetic regional bank, whose clients depend on each other as real ones do."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from knockon.examples.entry import Draws, Example
from knockon.examples.template import RECOMMENDED


class Sector(NamedTuple):
    loading: float
    trade: float  # the sector factor's weight on the business cycle
    property: float  # and on the property cycle
    lines: str  # what its firms call themselves


SECTORS = {
    "Automotive": Sector(
        0.42, 0.82, 0.05, "Axles,Brakes,Castings,Drivetrain,Gaskets,Pressings,Seating,Wiring"
    ),
    "Manufacturing": Sector(
        0.36, 0.85, 0.10, "Coatings,Engineering,Fasteners,Plastics,Pumps,Tooling,Valves,Packaging"
    ),
    "Construction": Sector(
        0.40, 0.66, 0.56, "Builders,Civil Works,Glazing,Groundworks,Joinery,Roofing,Scaffolding"
    ),
    "Real estate": Sector(
        0.44, 0.56, 0.70, "Estates,Properties,Business Park,Arcades,Wharf,Offices,Land"
    ),
    "Retail": Sector(
        0.32, 0.74, 0.25, "Books,Cycles,Fashion,Furnishings,Garden Centre,Hardware,Pharmacy"
    ),
    "Food and farming": Sector(
        0.26, 0.55, 0.05, "Bakery,Brewery,Creamery,Farms,Fisheries,Mills,Orchards,Preserves"
    ),
    "Transport": Sector(0.34, 0.80, 0.10, "Coaches,Couriers,Freight,Haulage,Logistics,Storage"),
    "Hospitality": Sector(0.34, 0.62, 0.25, "Catering,Hotels,Inns,Leisure,Restaurants,Spa"),
    "Services": Sector(
        0.28, 0.72, 0.20, "Cleaning,Clinics,Consulting,Design,Security,Software,Staffing,Surveys"
    ),
    "Utilities": Sector(0.30, 0.50, 0.05, "Wind Farm,Solar,Hydro,Heat Networks,Recycling"),
    "Finance": Sector(0.46, 0.74, 0.42, "Leasing,Factoring,Brokers,Credit"),
    "Households": Sector(0.36, 0.60, 0.50, ""),
}

RATINGS = {
    "AA": 0.0003,
    "A+": 0.0004,
    "A": 0.0006,
    "A-": 0.0009,
    "BBB+": 0.0014,
    "BBB": 0.0022,
    "BBB-": 0.0036,
    "BB+": 0.006,
    "BB": 0.01,
    "BB-": 0.017,
    "B+": 0.028,
    "B": 0.048,
    "B-": 0.085,
    "CCC": 0.18,
}

LGD = {
    "Term loan": 0.40,
    "Revolving credit": 0.50,
    "Equipment lease": 0.30,
    "Guarantee": 0.55,
    "Commercial mortgage": 0.25,
    "Project loan": 0.35,
    "Interbank loan": 0.45,
    "Home mortgage": 0.20,
    "Overdraft": 0.60,
    "No client": 0.45,
}

# The regions, and how common each is among the clients.
REGIONS = {"Corvenham": 4, "Tarn Valley": 3, "Saltings Coast": 2, "High Fells": 1}

_STARTS = (
    "Ald,Amb,Bram,Brind,Cald,Carn,Corr,Dray,Dunn,Eld,Esk,Fald,Fenn,Garr,Glim,Hask,Hev,Ilk,Irl,"
    "Jarr,Kelv,Kess,Lorn,Lusk,Marl,Mend,Nask,Norr,Osk,Ott,Pell,Prim,Quen,Rask,Rudd,Sarn,Selk,Thess,"
    "Torr,Ulv,Varn,Vell,Wend,Wray,Yarr,Zell"
)
_ENDS = (
    "abeck,acombe,adale,afirth,agarth,aholt,amere,awick,enby,enfold,enholm,enshaw,erbrook,ercroft,"
    "erfell,ergate,ermoor,erstow,icott,idene,ihurst,imarsh,ithorpe,iwold,ocliffe,omead,oridge,oworth"
)
STEMS = tuple(start + end for start in _STARTS.split(",") for end in _ENDS.split(","))


CAR_MAKER = "Tarnwick Motor Works"
RETAILER = "Pennyhallow Stores"
UTILITY = "Elderwater Utilities Holding"
CLEARING_BANK = "Corvenham Clearing Bank"
EMPLOYER = "Skelderby Paper Mill"
TOWN, ELSEWHERE = "Skelderby", "Elsewhere"

_GRADES = list(RATINGS)
_MILLION = 1e6
_MOST_SHARE = 0.9


class _Bank:
    """A book and its links, as they are put together."""

    def __init__(self) -> None:
        self.draws = Draws(1)
        self.rows: list[tuple[str, str, str, str, str, int, int, float]] = []
        self.shares: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self.grade: dict[str, int] = {}
        self.in_sector: defaultdict[str, list[str]] = defaultdict(list)
        self._stems = iter(self.draws.shuffled(STEMS))

    def add(
        self,
        name: str,
        sector: str,
        region: str,
        rating: str,
        facilities: dict[str, float],
        count: int = 1,
    ) -> str:
        """Add a firm or a pool, with its facilities in millions."""
        self.grade[name] = _GRADES.index(rating)
        for product, millions in facilities.items():
            exposure = int(float(f"{millions * _MILLION:.3g}"))
            self.rows.append((name, sector, region, rating, product, count, exposure, LGD[product]))
        return name

    def client(
        self,
        sector: str,
        millions: float,
        rating: str,
        partners: dict[str, float] | None = None,
        region: str = "",
    ) -> str:
        """Add a firm of about this size and rating, but rated no better than its main partner."""
        draws, partners = self.draws, partners or {}
        name = f"{next(self._stems)} {draws.pick(SECTORS[sector].lines.split(','))}"
        size = min(draws.lognormal(millions, 0.8), 4.5 * millions)
        best = self.grade[max(partners, key=partners.__getitem__)] if partners else 0
        grade = round(draws.normal(_GRADES.index(rating), 1.7))
        rating = _GRADES[min(max(grade, best), len(_GRADES) - 1)]
        first = "Commercial mortgage" if sector in ("Real estate", "Hospitality") else "Term loan"
        facilities = {first: size}
        if draws.chance(0.6 if size > 4 else 0.1):
            other = draws.pick(("Revolving credit", "Equipment lease", "Guarantee"))
            part = draws.uniform(0.15, 0.4)
            facilities = {first: size * (1 - part), other: size * part}
        self.add(name, sector, region or draws.weighted(REGIONS), rating, facilities)
        self.in_sector[sector].append(name)
        for partner, share in partners.items():
            self.link(name, partner, share)
        return name

    def link(self, firm: str, partner: str, share: float) -> None:
        """Let `firm` depend on `partner`, if it does not yet and has that much business left."""
        held, share = self.shares[firm], round(share, 2)
        if partner != firm and partner not in held and sum(held.values()) + share <= _MOST_SHARE:
            held[partner] = share


def _car_maker(bank: _Bank) -> None:
    """Two tiers of suppliers, some of which also sell to a truck maker abroad."""
    draws, home = bank.draws, "Tarn Valley"
    facilities = {"Term loan": 38.0, "Revolving credit": 20.0, "Guarantee": 6.0}
    bank.add(CAR_MAKER, "Automotive", home, "BB+", facilities)
    trucks = bank.add("Ostrevane Trucks", "Automotive", ELSEWHERE, "BBB", {"No client": 0})
    first_tier = []
    for _ in range(26):
        partners = {CAR_MAKER: draws.uniform(0.35, 0.7)}
        if draws.chance(0.4):
            partners[trucks] = draws.uniform(0.08, 0.18)
        first_tier.append(bank.client("Automotive", 9, "BB", partners, home))
    for supplier in first_tier[:3]:  # sole suppliers, without whom the line stops
        bank.link(CAR_MAKER, supplier, 0.03)
    for _ in range(84):
        main, second = draws.shuffled(first_tier)[:2]
        partners = {main: draws.uniform(0.25, 0.55), second: draws.uniform(0.05, 0.2)}
        sector = draws.weighted({"Automotive": 4, "Manufacturing": 4, "Transport": 1})
        bank.client(sector, 2, "BB-", partners, home if draws.chance(0.7) else "")


def _retailer(bank: _Bank) -> None:
    """A chain of stores, and those who fill its shelves."""
    draws = bank.draws
    bank.add(RETAILER, "Retail", "Corvenham", "BB", {"Term loan": 24.0, "Revolving credit": 18.0})
    for _ in range(64):
        sector = draws.weighted({"Food and farming": 7, "Transport": 1, "Manufacturing": 1})
        bank.client(sector, 2.6, "BB", {RETAILER: draws.uniform(0.2, 0.6)})


def _utility(bank: _Bank) -> None:
    """A holding on two levels. Parents and subsidiaries depend on each other."""
    draws = bank.draws
    facilities = {"Term loan": 45.0, "Revolving credit": 15.0}
    bank.add(UTILITY, "Utilities", "Corvenham", "BBB+", facilities)
    for arm in ("Power", "Grid", "Water"):
        parent = bank.add(f"Elderwater {arm}", "Utilities", "Corvenham", "BBB", {"Term loan": 22.0})
        bank.link(parent, UTILITY, 0.6)
        bank.link(UTILITY, parent, 0.12)
        for region in REGIONS:
            loan = {"Project loan": draws.lognormal(7, 0.4)}
            rating = draws.pick(("BBB", "BBB-", "BB+"))
            local = bank.add(f"Elderwater {arm} {region}", "Utilities", region, rating, loan)
            bank.link(local, parent, 0.55)
        for _ in range(5):
            bank.client("Construction", 1.8, "BB-", {parent: draws.uniform(0.2, 0.45)})


def _town(bank: _Bank) -> None:
    """Mortgages and shops that hang on one employer, to whom the bank has lent nothing."""
    bank.add(EMPLOYER, "Manufacturing", TOWN, "BB+", {"No client": 0})
    for who, rating, count, share in (
        ("mill workers", "BB", 900, 0.55),
        ("other households", "BB+", 1100, 0.2),
    ):
        name = f"{TOWN} mortgages: {who}"
        bank.add(name, "Households", TOWN, rating, {"Home mortgage": 0.16}, count)
        bank.link(name, EMPLOYER, share)
    for _ in range(28):
        sector = bank.draws.pick(("Retail", "Hospitality", "Services", "Transport"))
        bank.client(sector, 0.9, "BB-", {EMPLOYER: bank.draws.uniform(0.2, 0.5)}, TOWN)


def _other_clients(bank: _Bank) -> None:
    """Most of the book: firms with one small link or none, and pools of small loans."""
    draws = bank.draws
    sectors = {"Manufacturing": 8, "Services": 10, "Retail": 7, "Food and farming": 5}
    sectors |= {"Construction": 5, "Hospitality": 4, "Transport": 4, "Utilities": 1, "Finance": 1}
    firms = [bank.client(draws.weighted(sectors), 7, "BBB-") for _ in range(70)]
    for _ in range(570):
        partners = {draws.pick(firms): draws.uniform(0.05, 0.25)} if draws.chance(0.2) else {}
        bank.client(draws.weighted(sectors), 1.3, "BB", partners)
    for region, size in REGIONS.items():
        homes = {"Home mortgage": 0.15 + 0.02 * size}
        bank.add(f"{region} mortgages", "Households", region, "BBB-", homes, 350 * size)
        overdrafts = {"Overdraft": 0.04}
        bank.add(f"{region} sole traders", "Services", region, "B+", overdrafts, 120 * size)


def _property(bank: _Bank) -> None:
    """Landlords live on their tenants' rent, and builders on the landlords' orders."""
    draws = bank.draws
    tenants = [name for s in ("Retail", "Services", "Hospitality") for name in bank.in_sector[s]]
    tenants = [name for name in tenants if bank.grade[name] <= _GRADES.index("BB-")]
    landlords = []
    for position in range(44):
        rents = {tenant: draws.uniform(0.08, 0.2) for tenant in draws.shuffled(tenants)[:3]}
        if position < 10:  # shopping centres, with the chain as anchor tenant
            rents = {RETAILER: draws.uniform(0.3, 0.45), **rents}
        landlords.append(bank.client("Real estate", 12, "BB+", rents))
    for _ in range(30):
        bank.client("Construction", 2.2, "B+", {draws.pick(landlords): draws.uniform(0.2, 0.45)})


def _banks(bank: _Bank) -> None:
    """Banks lend to each other, clear through one of them, and have their own large clients."""
    draws = bank.draws
    bank.add(CLEARING_BANK, "Finance", "Corvenham", "A", {"Interbank loan": 70.0})
    peers = []
    for region in REGIONS:
        for kind in ("Savings Bank", "Mutual"):
            loan = {"Interbank loan": draws.lognormal(22, 0.35)}
            rating = draws.pick(("A-", "BBB+", "BBB"))
            peers.append(bank.add(f"{region} {kind}", "Finance", region, rating, loan))
    for position, peer in enumerate(peers):
        bank.link(peer, CLEARING_BANK, draws.uniform(0.15, 0.3))
        bank.link(peer, peers[position - 1], draws.uniform(0.05, 0.15))
        borrower = CAR_MAKER if "Tarn" in peer else draws.pick(bank.in_sector["Real estate"])
        bank.link(peer, borrower, draws.uniform(0.04, 0.1))
        bank.link(CLEARING_BANK, peer, 0.03)


def tables() -> dict[str, pd.DataFrame]:
    bank = _Bank()
    for cluster in (_car_maker, _retailer, _utility, _town, _other_clients, _property, _banks):
        cluster(bank)
    columns = ["id", "sector", "region", "rating", "facility", "count", "exposure", "lgd"]
    links = [(firm, *link) for firm, held in bank.shares.items() for link in held.items()]
    correlation = {
        name: [
            1.0 if a is b else round(a.trade * b.trade + a.property * b.property, 2)
            for b in SECTORS.values()
        ]
        for name, a in SECTORS.items()
    }
    return {
        "book": pd.DataFrame(bank.rows, columns=columns),
        "links": pd.DataFrame(links, columns=["firm", "depends_on", "share"]),
        "sectors": pd.DataFrame(
            {"sector": list(SECTORS), "loading": [sector.loading for sector in SECTORS.values()]}
        ),
        "correlation": pd.DataFrame({"sector": list(SECTORS), **correlation}),
        "ratings": pd.DataFrame({"rating": list(RATINGS), "pd": list(RATINGS.values())}),
    }


_ABOUT = f"""
This book is synthetic. Every firm, place and figure is made up.
A name that matches a real one does so by chance.

- {CAR_MAKER}, a car maker, has two tiers of suppliers.
- {RETAILER}, a retailer, has suppliers and is the anchor tenant of ten landlords.
- Property firms depend on their tenants, and builders on the property firms.
- {UTILITY} has two levels of subsidiaries.
- Banks depend on each other and on {CLEARING_BANK}.
- The mortgages and shops of {TOWN} hang on {EMPLOYER}, which is no client.

Rows with the same id are facilities of one firm. A row with a count above 1 is a pool.
PDs come from the ratings table. Links are shares of a firm's business.
"""

_COMMANDS = (
    "knockon run {dir}",
    f'knockon run {{dir}} --fail "{EMPLOYER}"',
    "knockon rank {dir}",
)

EXAMPLES = (
    Example(
        "demo",
        "The regional bank with the recommended settings: what knockon demo runs.",
        lambda: {**tables(), "knockon.toml": RECOMMENDED},
        about=_ABOUT + "knockon.toml holds the recommended settings, and says why.\n",
        commands=_COMMANDS,
    ),
    Example(
        "regional-bank",
        "A synthetic regional bank with about 1,000 named firms, at the default settings.",
        tables,
        about=_ABOUT,
        commands=(*_COMMANDS, "knockon run {dir} --model cascade --by region"),
    ),
)
