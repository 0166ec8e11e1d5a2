"""The lattice economy's options that have flags. Its laws are tables: see `description`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from knockon.options import Options, option


@dataclass(frozen=True, kw_only=True)
class EconomyOptions(Options):
    firms: int | None = option(
        None,
        "Firms in the portfolio: 10,000, or a box of about 500 with --simulate.",
        at_least=1,
        at_most=10**10,
    )
    dimension: float = option(
        3.0, "The lattice's dimension; each firm has twice as many partners.", above=0, at_most=1000
    )
    stressed: float = option(0.5, "The economy's share of stressed firms.", at_least=0, at_most=1)
    loss: tuple[float, ...] | None = option(
        None, "The sure losses of a sound and of a stressed firm: 0,1 by default.", metavar="L0,L1"
    )
    loss_variance: tuple[float, ...] | None = option(
        None, "Their variances, if those losses are only means.", metavar="U0,U1", at_least=0
    )
    pd: tuple[float, ...] | None = option(
        None,
        "Instead of --loss: their default probabilities, at a loss of 1 per default.",
        metavar="P0,P1",
        at_least=0,
        at_most=1,
    )
    method: Literal["finite", "limit", "independent"] = option(
        "finite", "The variance: exact for this many firms, the papers' limit, or no contagion."
    )
    levels: tuple[float, ...] = option(
        (0.95, 0.99, 0.995, 0.999),
        "Confidence levels of VaR and ES.",
        metavar="A,B",
        above=0,
        at_most=1 - 1e-12,
    )


@dataclass(frozen=True, kw_only=True)
class LatticeOptions(Options):
    simulate: bool = option(False, "Simulate the lattice itself, in any whole dimension from 1.")
    times: tuple[float, ...] = option(
        (0.0, 1.0, 10.0, 100.0, 1000.0),
        "Times since an independent start at which to look; a firm copies once per unit.",
        metavar="T,U",
        at_least=0,
        at_most=1e9,
    )
    cutoff: float | None = option(
        None,
        "The time that stands for equilibrium above two dimensions. By default the one that "
        "loses at most 1% of the variance, up to 10,000.",
        above=0,
        at_most=1e9,
    )
    scenarios: int = option(1000, "Lattices to simulate.", at_least=20, at_most=10**7)
    seed: int = option(0, "The seed of the random numbers.", at_least=0, below=2**63)
    threads: int | None = option(None, "Every core by default.", at_least=1, at_most=1024)
