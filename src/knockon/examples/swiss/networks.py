"""Three networks that differ only in shape: each has 100 links of 30 % and two of 10 %."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from knockon.examples.draws import Draws

Firms = Mapping[str, Sequence[str]]  # by sector
Link = tuple[str, str, float]  # firm, depends on, share

HUBS = ("Transport and utilities 1", "Machinery 1")
_STRONG, _WEAK = 0.3, 0.1
_MOST_PARTNERS = 3  # so that no firm's shares pass 1
_FIRST_TIER = 16


def _hubs(firms: Firms) -> list[Link]:
    """Two hubs that trade with each other, each with 16 suppliers who have 34 of their own."""
    others = Draws(2).shuffled(name for name in _of(firms, *firms) if name not in HUBS)
    links = [(HUBS[0], HUBS[1], _WEAK), (HUBS[1], HUBS[0], _WEAK)]
    for hub, group in zip(HUBS, (others[::2], others[1::2]), strict=True):
        first, second = group[:_FIRST_TIER], group[_FIRST_TIER:]
        links += [(name, hub, _STRONG) for name in first]
        links += [(name, first[at % _FIRST_TIER], _STRONG) for at, name in enumerate(second)]
    return links


def _diversified(firms: Firms) -> list[Link]:
    """Links between firms picked at random."""
    everyone, draws = _of(firms, *firms), Draws(2)
    links: list[Link] = []
    _add_random(links, everyone, everyone, [_STRONG] * 100 + [_WEAK] * 2, draws)
    return links


def _mixed(firms: Firms) -> list[Link]:
    """Property and tenants, a utility holding, banks, retailers' suppliers, and a loose rest."""
    draws = Draws(2)
    landlords, banks, retailers = firms["Real estate"], firms["Finance"], firms["Retail"][:3]
    holding, *subsidiaries = firms["Transport and utilities"]
    parents, operators = subsidiaries[:2], subsidiaries[2:]
    suppliers = _of(firms, "Food", "Textiles", "Paper", "Chemicals", "Plastics")
    rest = _of(firms, "Machinery", "Electronics", "Other manufacturing", "Construction", "Hotels")

    links = [(parent, holding, _STRONG) for parent in parents]
    links += [(holding, parent, _WEAK) for parent in parents]
    links += [(name, parents[at % 2], _STRONG) for at, name in enumerate(operators)]
    links += [(name, retailers[at % 3], _STRONG) for at, name in enumerate(suppliers)]
    for at, bank in enumerate(banks):
        links += [(bank, banks[at - 1], _STRONG), (banks[at - 1], bank, _STRONG)]
    _add_random(links, landlords, _of(firms, "Retail", "Hotels"), [_STRONG] * 18, draws)
    _add_random(links, rest, rest, [_STRONG] * 20, draws)
    # Between the clusters: banks on their borrowers, builders on their customers.
    _add_random(links, banks, [*landlords, *retailers, holding], [_STRONG] * 5, draws)
    _add_random(links, firms["Construction"], [*landlords, *operators], [_STRONG] * 5, draws)
    return links


def _add_random(
    links: list[Link],
    dependants: Sequence[str],
    partners: Sequence[str],
    shares: Sequence[float],
    draws: Draws,
) -> None:
    for share in shares:
        while True:
            firm, partner = draws.pick(dependants), draws.pick(partners)
            held = [link[1] for link in links if link[0] == firm]
            if partner != firm and partner not in held and len(held) < _MOST_PARTNERS:
                links.append((firm, partner, share))
                break


def _of(firms: Firms, *sectors: str) -> list[str]:
    return [name for sector in sectors for name in firms[sector]]


NETWORKS: dict[str, Callable[[Firms], list[Link]]] = {
    "hubs": _hubs,
    "diversified": _diversified,
    "mixed": _mixed,
}
