"""From the cases of a run to samplers of `voter` that share their random numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from knockon.compute.arrays import Floats, Ints
from knockon.models.base import Case, ModelFindings, Prepared, Setting
from knockon.models.parts.candidates import Candidates
from knockon.models.parts.condition import Condition, condition_on
from knockon.models.parts.ladder import Ladder
from knockon.models.parts.notes import already_in_default, assumed_loadings
from knockon.models.parts.rare import RareNames
from knockon.models.parts.surprises import unfit_shares
from knockon.models.parts.valuation import Valuation
from knockon.models.threshold.stress import named_firms
from knockon.models.voter.network import Network
from knockon.models.voter.sampler import Book, VoterSampler
from knockon.models.voter.thresholds import StressLevel
from knockon.notices import Notice
from knockon.portfolio import Portfolio
from knockon.problems import some_of


def prepare_cases(cases: Sequence[Case], stress: StressLevel, setting: Setting) -> list[Prepared]:
    portfolio = cases[0].portfolio
    stated = Ladder.of(portfolio).yearly_pds(setting.years)
    keeps = [setting.keep_pds or not case.contagion for case in cases]
    sound = {keep: stress.thresholds(stated, keep) for keep in set(keeps)}
    bounds = np.max([*sound.values()], axis=(0, 1)) + stress.shift
    books = [case.portfolio.without_links() for case in cases]
    rare = RareNames.of(books, np.max([book.severity for book in books], axis=0), setting.years)
    candidates = Candidates.of(cases, portfolio.factors, bounds, setting, rare)
    return [
        _prepare(case, stress, sound[keep], stated if keep else stress.pd(sound[keep]), candidates)
        for case, keep in zip(cases, keeps, strict=True)
    ]


def network_notes(portfolio: Portfolio, network: Network) -> list[Notice]:
    if not len(network.partner):
        return [
            Notice(
                "There are no links, so the voter model has no contagion to show.",
                "caveat",
                model="voter",
            )
        ]
    if not (closed := network.in_closed_group).any():
        return unfit_shares(portfolio)
    return [
        *unfit_shares(portfolio),
        Notice(
            f"{some_of(portfolio.firms.ids[closed])} lie in loops whose shares total 1 and lead "
            "nowhere else. The firms of each such loop are stressed all together or not at all.",
            "caveat",
        ),
    ]


def _prepare(
    case: Case, stress: StressLevel, sound: Floats, pd: Floats, candidates: Candidates
) -> Prepared:
    portfolio, years = case.portfolio, len(sound)
    linked, held = portfolio if case.contagion else portfolio.without_links(), case.stress.fails
    network = Network.of(linked)
    firms, named = portfolio.firms, named_firms(case)
    pools = np.flatnonzero(firms.is_pool)
    condition = _condition(case, named, sound[0], stress.shift, candidates)
    valuation = Valuation.of(portfolio, years)
    walks = (ndtr(sound + stress.shift) * firms.count)[:, network.node >= 0].sum()
    random_lgds = pd.sum(axis=0) @ (
        portfolio.per_firm(np.sign(portfolio.facilities.lgd_sd)) * firms.count
    )
    sampler = VoterSampler(
        candidates,
        condition,
        np.minimum(stress.share * ndtr(sound[0, named] + stress.shift) / pd[0, named], 1),
        Book(
            sound,
            stress.share,
            stress.shift,
            pools,
            firms.count[pools].astype(np.int64),
            candidates.stage.rows_of(pools),
            named,
            np.array(held, np.int64),
        ),
        (Network.of(linked, held) if held else network, network),
        valuation,
        candidates.hints(portfolio, len(named)),
        candidates.cost + 200 * years * len(pools) + 150 * walks + 100 * random_lgds,
    )
    notes = assumed_loadings(portfolio) + already_in_default(portfolio, False) + valuation.notes()
    facts = {
        "stressed": stress.share,
        "stress_shift": stress.shift,
        "firms_in_closed_loops": int(network.in_closed_group.sum()),
    }

    def findings(_: object) -> ModelFindings:
        from pandas import DataFrame

        pds = {"sound_pd": ndtr(sound[0]), "stressed_pd": ndtr(sound[0] + stress.shift)}
        table = DataFrame({"id": firms.ids, "pd": firms.pd, **pds})
        return ModelFindings({"voter": facts}, {"state_pds": table})

    with np.errstate(divide="ignore"):
        cumulative = -np.expm1(np.cumsum(np.log1p(-pd), axis=0))
    return Prepared(
        sampler,
        expected=None if case.stress else valuation.expected(cumulative),
        notices=notes + (network_notes(portfolio, network) if case.contagion else []),
        rare=candidates.rare,
        findings=findings,
    )


def _condition(
    case: Case, named: Ints, sound: Floats, shift: float, candidates: Candidates
) -> Condition | None:
    """On the factors, the exposed firms' noise, and last the named firms' states."""
    stage, shocks = candidates.stage, case.stress.shocks
    if not (len(named) or shocks):
        return None
    returns = candidates.exposed_rows[[stage.exposed.tolist().index(firm) for firm in named]]
    shocked = np.pad(stage.root[list(shocks)], ((0, 0), (0, len(stage.exposed))))
    rows = np.pad(np.vstack([shocked, returns]), ((0, 0), (0, len(named))))
    states = np.hstack([np.zeros_like(returns), -shift * np.eye(len(named))])
    return condition_on(rows, np.array(list(shocks.values())), sound[named], states)
