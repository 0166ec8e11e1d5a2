"""The made-up economy of the regional bank: its sectors, rating scale, products and names."""

from __future__ import annotations

from typing import NamedTuple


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
