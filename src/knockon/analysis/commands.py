"""The commands on a study: their signatures and own options, from which their flags follow too.

Each hands over to the module of its name. That is imported late, so that `--help` stays quick.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from knockon.analysis.options import RUN_OPTIONS, Request, resolve_options
from knockon.models.base import Model
from knockon.options import Arguments, Options, Value, known_keywords, option, stated
from knockon.problems import refusal

if TYPE_CHECKING:
    from knockon.reading.study import Study
    from knockon.results.answers import Comparison, Ranking, ReverseStress, Sweep, WhatIf
    from knockon.results.presentation import StudyResult
    from knockon.results.run import Result

Names: TypeAlias = str | Iterable[str]
Numbers: TypeAlias = float | str | Iterable[float]


def _command(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    return known_keywords(function, RUN_OPTIONS)


@_command
def run(
    study: Study,
    model: Model | str | None = None,
    *,
    levels: Numbers | None = None,
    years: int | None = None,
    default: Names | None = None,
    fail: Names | None = None,
    shock: Mapping[str, float] | Names | None = None,
    macro_scenario: Any = None,
    persistence: float | None = None,
    use: Names | None = None,
    lgd_cycle: float | str | None = None,
    pd_basis: str | None = None,
    baseline: bool | None = None,
    feedback: bool | None = None,
    tranche: Names | None = None,
    collapse: float | None = None,
    by: str | None = None,
    copula: str | None = None,
    dof: float | None = None,
    rate: float | None = None,
    order: int | str | None = None,
    lagged: bool | None = None,
    loading_basis: str | None = None,
    residual: float | str | None = None,
    period: str | None = None,
    method: str | None = None,
    unit: float | None = None,
    stressed: float | None = None,
    stress_shift: float | None = None,
    scenarios: int | None = None,
    precision: float | None = None,
    max_scenarios: int | None = None,
    sampling: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Any = None,
    resume: bool | None = None,
) -> Result:
    """What can I lose, and how much of it is contagion?

    The study's loss distribution, with and without contagion. An option that is left at None
    comes from the model object, else from the study's knockon.toml, else from its default.

    Parameters
    ----------
    study : Study
        From `knockon.read`, `knockon.Study` or `knockon.example`.
    model : Model or str, optional
        Such as `knockon.Asset(order=2)` or "cascade". By default the study's tables decide.
    levels : list of float, default (0.95, 0.99, 0.995, 0.999)
        Confidence levels, as fractions.
    years : int, default 1
        The horizon, up to 100. With a macro scenario, by default its whole years.
    default : str or list of str, optional
        Stress: these firms are heard to have defaulted, which is bad news about others too.
    fail : str or list of str, optional
        Stress: these firms fail for reasons of their own, which hurts only their dependants.
    shock : mapping, optional
        Stress: each sector's factor in deviations, such as `{"Retail": -2}` for a slump.
    macro_scenario : path or frame, optional
        Stress: a row per year or quarter, and a column per factor, in deviations, or per macro
        variable, in its own units. An empty cell is free.
    persistence : float, default 0
        The correlation of each factor with its value a year before.
    use : str or list of str, optional
        The book's loan terms that count: "undrawn", "repayment" and "guarantor".
    lgd_cycle : float, optional
        How far LGD rises with the default rate, from 0 to 2. 1 is Frye and Jacobs's function.
    pd_basis : {"total", "bare"}, default "total"
        "total" keeps every stated PD; "bare" lets contagion add to them.
    baseline : bool, default True
        Also compute the same book without contagion.
    feedback : bool, default False
        In `asset`, also compute order 1, to show the effect of feedback.
    tranche : str or list of str, optional
        Slices of the loss, in shares of the exposure, such as "3%-7%".
    collapse : float, optional
        Report the probability that at least this share of the clients default. `cascade` always
        does, by default for 0.5.
    by : str, optional
        Put contributions by this column of the book in the text, the JSON and the report.
    copula, dof, rate
        The options of `Factor` and `Asset`, whose docstrings explain them.
    order, lagged, loading_basis, residual
        Those of `Asset`. "none" clears a number that knockon.toml sets.
    period
        That of `Cascade`, which takes `residual` too.
    method, unit
        Those of `Infection`.
    stressed, stress_shift
        Those of `Voter`.
    scenarios : int, optional
        Run exactly this many, in place of `precision`.
    precision : float, default 0.005
        Run until ES at the top level has this relative standard error.
    max_scenarios : int, default 100,000,000
        The cap for `precision`.
    sampling : {"importance", "plain"}, default "importance"
        Importance sampling spends the scenarios where the loss is.
    seed : int, default 0
        The same seed gives the same figures, on any number of threads.
    threads : int, optional
        By default every core.
    cluster : str or dask.distributed.Client, optional
        Run on this Dask scheduler.
    resume : bool, default False
        Go on with this run if it was cut off, or else start afresh.

    Returns
    -------
    Result
        The loss by year, its baseline and its contributions. Each figure has a standard error.

    Raises
    ------
    InputError
        If an option is wrong, or the study cannot feed the model.

    References
    ----------
    Each model's docstring names the paper that it follows.

    Examples
    --------
    >>> result = knockon.run(knockon.example("town"), scenarios=20_000)
    >>> result.model, result.scenarios
    ('cascade', 20000)
    >>> result.loss.es(0.999) > result.baseline.es(0.999)
    True
    """
    request = request_for("run", study, model, stated(locals(), "study", "model"))
    from knockon.analysis.run import run_study

    return run_study(request)


@dataclass(frozen=True, kw_only=True)
class RankOptions(Options):
    top: int = option(10, "How many of the likeliest links to measure.", at_least=0, at_most=1000)
    group_share: float = option(
        0.5, "The share that ties two firms into one group.", above=0, at_most=1
    )


@_command
def rank(
    study: Study,
    model: Model | str | None = None,
    *,
    top: int | None = None,
    group_share: float | None = None,
    levels: Numbers | None = None,
    years: int | None = None,
    use: Names | None = None,
    lgd_cycle: float | str | None = None,
    pd_basis: str | None = None,
    copula: str | None = None,
    dof: float | None = None,
    rate: float | None = None,
    order: int | str | None = None,
    lagged: bool | None = None,
    loading_basis: str | None = None,
    residual: float | str | None = None,
    period: str | None = None,
    method: str | None = None,
    unit: float | None = None,
    stressed: float | None = None,
    stress_shift: float | None = None,
    scenarios: int | None = None,
    precision: float | None = None,
    max_scenarios: int | None = None,
    sampling: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Ranking:
    """Whose failure would cost most?

    For every firm, the extra expected loss in year 1 if it fails.

    Parameters
    ----------
    study, model
        As in `run`.
    top : int, default 10
        How many of the likeliest links to measure, each by a simulation without it.
    group_share : float, default 0.5
        The share, or conditional PD, that ties two firms into one group.
    levels, years, use, lgd_cycle, pd_basis
        The question, as in `run`.
    copula, dof, rate, order, lagged, loading_basis, residual, period, method, unit, stressed
        The models' options, as in `run`.
    stress_shift
        The models' options, as in `run`.
    scenarios, precision, max_scenarios, sampling, seed, threads, cluster
        The simulation, as in `run`.

    Returns
    -------
    Answer
        Its table `firms` splits that loss into `direct`, the `knock_on` that the failure causes,
        and the bad news that it brings (`economy`). The order is by the first two, worst first.
        `top_links` are the links that add most to ES, and `groups` the connected firms.

    Examples
    --------
    >>> knockon.rank(knockon.example("town"), top=0).firms["id"].tolist()
    ['Plant']
    """
    request = request_for("rank", study, model, stated(locals(), "study", "model"))
    from knockon.analysis.rank import rank_firms

    return rank_firms(request, **vars(request.own))


@dataclass(frozen=True, kw_only=True)
class WhatIfOptions(Options):
    remove: tuple[str, ...] = option(
        (), "Drop this client's exposure. It stays in the network. Repeatable.", metavar="ID"
    )
    remove_link: tuple[str, ...] = option((), "Drop this link. Repeatable.", metavar="FIRM=PARTNER")


@_command
def whatif(
    study: Study,
    model: Model | str | None = None,
    *,
    add: Any = (),
    remove: Names | None = None,
    remove_link: Names | None = None,
    levels: Numbers | None = None,
    years: int | None = None,
    default: Names | None = None,
    fail: Names | None = None,
    shock: Mapping[str, float] | Names | None = None,
    macro_scenario: Any = None,
    persistence: float | None = None,
    use: Names | None = None,
    lgd_cycle: float | str | None = None,
    pd_basis: str | None = None,
    copula: str | None = None,
    dof: float | None = None,
    rate: float | None = None,
    order: int | str | None = None,
    lagged: bool | None = None,
    loading_basis: str | None = None,
    residual: float | str | None = None,
    period: str | None = None,
    method: str | None = None,
    unit: float | None = None,
    stressed: float | None = None,
    stress_shift: float | None = None,
    scenarios: int | None = None,
    precision: float | None = None,
    max_scenarios: int | None = None,
    sampling: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Any = None,
    resume: bool | None = None,
) -> WhatIf:
    """What does this deal add?

    The change in risk from adding or removing exposures and links. Both books run on common random
    numbers, so the change is far sharper than either figure.

    Parameters
    ----------
    study, model
        As in `run`.
    add : path, frame or list of them, optional
        More rows of the book, or more links.
    remove : str or list of str, optional
        Clients whose exposure goes. They stay in the network.
    remove_link : str or list of str, optional
        Links that go, each as "FIRM=PARTNER".
    levels, years, default, fail, shock, macro_scenario, persistence, use, lgd_cycle, pd_basis
        The question, as in `run`.
    copula, dof, rate, order, lagged, loading_basis, residual, period, method, unit, stressed
        The models' options, as in `run`.
    stress_shift
        The models' options, as in `run`.
    scenarios, precision, max_scenarios, sampling, seed, threads, cluster, resume
        The simulation, as in `run`.

    Returns
    -------
    Answer
        Its table `changes` has a row per figure. `before`, `after`, `change` and `per_unit` hold
        the same as records, and `lent` is the net exposure added.

    Examples
    --------
    >>> deal = knockon.whatif(knockon.example("town"), remove="Suppliers", scenarios=4096)
    >>> deal.lent, round(deal.change.mean, 6)  # 200 loans of 1, with a PD of 2%
    (-200.0, -4.0)
    """
    given = stated(locals(), "study", "model", "add")
    from knockon.analysis.whatif import weigh_change
    from knockon.reading.additions import extended

    additions = list(add) if isinstance(add, list | tuple) else [add]
    wider = extended(_checked(study), *additions) if additions else study
    request = request_for("whatif", wider, model, given)
    return weigh_change(study, request, **vars(request.own))


@dataclass(frozen=True, kw_only=True)
class SweepOptions(Options):
    strength: tuple[float, ...] = option(
        (0, 0.5, 1, 1.5, 2, 3),
        "Multiples of the links as given.",
        metavar="A,B",
        at_least=0,
        at_most=1000,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.strength:
            raise refusal("--strength needs at least one value.", "For example: --strength 0,1,2")


@_command
def sweep(
    study: Study,
    model: Model | str | None = None,
    *,
    strength: Numbers | None = None,
    levels: Numbers | None = None,
    years: int | None = None,
    default: Names | None = None,
    fail: Names | None = None,
    shock: Mapping[str, float] | Names | None = None,
    macro_scenario: Any = None,
    persistence: float | None = None,
    use: Names | None = None,
    lgd_cycle: float | str | None = None,
    pd_basis: str | None = None,
    collapse: float | None = None,
    copula: str | None = None,
    dof: float | None = None,
    rate: float | None = None,
    order: int | str | None = None,
    lagged: bool | None = None,
    loading_basis: str | None = None,
    residual: float | str | None = None,
    period: str | None = None,
    method: str | None = None,
    unit: float | None = None,
    stressed: float | None = None,
    stress_shift: float | None = None,
    scenarios: int | None = None,
    precision: float | None = None,
    max_scenarios: int | None = None,
    sampling: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Any = None,
    resume: bool | None = None,
) -> Sweep:
    """How far am I from collapse?

    The risk against the strength of contagion. Collapse sets in where its probability reaches that
    of the top level's tail, since from there on the VaR is a collapse.

    Parameters
    ----------
    study, model
        As in `run`.
    strength : list of float, default (0, 0.5, 1, 1.5, 2, 3)
        Multiples of the links as given.
    levels, years, default, fail, shock, macro_scenario, persistence, use, lgd_cycle
        The question, as in `run`.
    pd_basis, collapse
        Likewise.
    copula, dof, rate, order, lagged, loading_basis, residual, period, method, unit, stressed
        The models' options, as in `run`.
    stress_shift
        The models' options, as in `run`.
    scenarios, precision, max_scenarios, sampling, seed, threads, cluster, resume
        The simulation, as in `run`.

    Returns
    -------
    Answer
        Its table `sweep` has a row per strength. `points` holds the same at every level, and
        `onset` says where collapse sets in.

    References
    ----------
    Neu and Kühn (2004), on the collapse of densely linked firms.

    Examples
    --------
    >>> none, given = knockon.sweep(knockon.example("town"), strength=[0, 1], scenarios=4096).points
    >>> given.loss.top.es > none.loss.top.es
    True
    """
    request = request_for("sweep", study, model, stated(locals(), "study", "model"))
    from knockon.analysis.sweep import sweep_strengths

    return sweep_strengths(request, **vars(request.own))


@_command
def compare(
    study: Study,
    *,
    levels: Numbers | None = None,
    years: int | None = None,
    default: Names | None = None,
    fail: Names | None = None,
    shock: Mapping[str, float] | Names | None = None,
    macro_scenario: Any = None,
    persistence: float | None = None,
    use: Names | None = None,
    lgd_cycle: float | str | None = None,
    pd_basis: str | None = None,
    baseline: bool | None = None,
    copula: str | None = None,
    dof: float | None = None,
    rate: float | None = None,
    order: int | str | None = None,
    lagged: bool | None = None,
    loading_basis: str | None = None,
    residual: float | str | None = None,
    period: str | None = None,
    method: str | None = None,
    unit: float | None = None,
    stressed: float | None = None,
    stress_shift: float | None = None,
    scenarios: int | None = None,
    precision: float | None = None,
    max_scenarios: int | None = None,
    sampling: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Comparison:
    """Do the models agree?

    Run every model that the study can feed. Each takes those of the options that apply to it.

    Parameters
    ----------
    study
        As in `run`.
    levels, years, default, fail, shock, macro_scenario, persistence, use, lgd_cycle
        The question, as in `run`.
    pd_basis, baseline
        Likewise.
    copula, dof, rate, order, lagged, loading_basis, residual, period, method, unit, stressed
        The models' options, as in `run`.
    stress_shift
        The models' options, as in `run`.
    scenarios, precision, max_scenarios, sampling, seed, threads, cluster
        The simulation, as in `run`.

    Returns
    -------
    Answer
        Its table `comparison` has a row per model. `models` holds the same at every level,
        `skipped` says why any model did not run, and `notes` how to read the differences.

    Examples
    --------
    >>> comparison = knockon.compare(knockon.example("town"), scenarios=4096)
    >>> [each.model for each in comparison.models]
    ['factor', 'cascade']
    """
    given = stated(locals(), "study")
    from knockon.analysis.compare import compare_models

    return compare_models(_checked(study), given, partial(request_for, "compare", study))


@dataclass(frozen=True, kw_only=True)
class ReverseOptions(Options):
    loss: float | None = option(None, "The loss to explain, in the book's money.", above=0)
    level: float | None = option(
        None, "Or the VaR at this level; 0.999 if neither is given.", above=0, below=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loss is not None and self.level is not None:
            raise refusal("--loss and --level both say which loss to explain.", "Give one of them.")


@_command
def reverse(
    study: Study,
    model: Model | str | None = None,
    *,
    loss: float | None = None,
    level: float | None = None,
    years: int | None = None,
    default: Names | None = None,
    fail: Names | None = None,
    shock: Mapping[str, float] | Names | None = None,
    macro_scenario: Any = None,
    persistence: float | None = None,
    use: Names | None = None,
    lgd_cycle: float | str | None = None,
    pd_basis: str | None = None,
    copula: str | None = None,
    dof: float | None = None,
    rate: float | None = None,
    order: int | str | None = None,
    lagged: bool | None = None,
    loading_basis: str | None = None,
    residual: float | str | None = None,
    period: str | None = None,
    method: str | None = None,
    unit: float | None = None,
    stressed: float | None = None,
    stress_shift: float | None = None,
    scenarios: int | None = None,
    precision: float | None = None,
    max_scenarios: int | None = None,
    sampling: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> ReverseStress:
    """What has to happen for us to lose this much?

    A reverse stress test: it describes the scenarios that lose at least a given amount.

    Parameters
    ----------
    study, model
        As in `run`.
    loss : float, optional
        That amount, in the book's money.
    level : float, default 0.999
        Without `loss`, the amount is the VaR at this level.
    years, default, fail, shock, macro_scenario, persistence, use, lgd_cycle, pd_basis
        The question, as in `run`.
    copula, dof, rate, order, lagged, loading_basis, residual, period, method, unit, stressed
        The models' options, as in `run`.
    stress_shift
        The models' options, as in `run`.
    scenarios, precision, max_scenarios, sampling, seed, threads, cluster
        The simulation, as in `run`.

    Returns
    -------
    Answer
        Its table `routes` has the few distinct ways to get there, with shares that add up to 1.
        `factors` has the economy in those scenarios, and `tail_firms` each firm's PD in them.
        `threshold` is the amount, and `probability` that of losing it.

    Examples
    --------
    >>> answer = knockon.reverse(knockon.example("town"), loss=100, scenarios=8192)
    >>> answer.routes["firms"][0]
    ['Plant']
    """
    request = request_for("reverse", study, model, stated(locals(), "study", "model"))
    from knockon.analysis.reverse import reverse_stress

    return reverse_stress(request, **vars(request.own))


class Command(NamedTuple):
    """A public function as a command. The first line of its docstring is its help."""

    function: Callable[..., StudyResult]
    example: str  # of its flags
    own: type[Options] = Options
    panel: str = ""  # the title of its own options in --help

    @property
    def barred(self) -> tuple[str, ...]:
        """The options of `run` that it does not take."""
        taken = inspect.signature(self.function).parameters
        return tuple(name for name in RUN_OPTIONS if name not in taken)


COMMANDS = {
    "run": Command(run, '--years 3 --fail "Acme Ltd" --out results'),
    "rank": Command(rank, "--top 20", RankOptions, "Ranking"),
    "whatif": Command(whatif, '--add deal.csv --remove "Acme Ltd"', WhatIfOptions, "The change"),
    "sweep": Command(sweep, "--strength 0,0.5,1,2", SweepOptions, "The sweep"),
    "compare": Command(compare, "--years 3"),
    "reverse": Command(reverse, "--loss 250e6 --out results", ReverseOptions, "The loss"),
}


def request_for(
    name: str, study: Study, model: Model | str | None, given: Mapping[str, Any]
) -> Request:
    """Resolve the options of the command of this name."""
    command, own = COMMANDS[name], [n for each in COMMANDS.values() for n in each.own.names()]
    aside = ("json", "out", "overwrite", *own, *command.barred)
    return resolve_options(name, _checked(study), model, given, command.own, aside)


def _checked(study: Study) -> Study:
    if not hasattr(study, "portfolio"):
        raise refusal(
            "The first argument must be a study.", "Use knockon.read(path) or knockon.Study(book)."
        )
    return study
