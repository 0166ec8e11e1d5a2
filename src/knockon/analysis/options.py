"""The options of a run, and how those from the caller, the study and the defaults combine."""

from __future__ import annotations

import copy
import dataclasses
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from knockon.models.base import Model
from knockon.models.registry import MODELS, default_model
from knockon.notices import Notice
from knockon.options import Options, flag, option
from knockon.problems import InputError, Problem, did_you_mean, refusal

if TYPE_CHECKING:
    from knockon.reading.macro_scenario import MacroScenario
    from knockon.reading.study import Study

DEFAULT_PRECISION = 0.005
DEFAULT_COLLAPSE = 0.5
FEWEST_SCENARIOS = 32_768


@dataclass(frozen=True, kw_only=True)
class TermOptions(Options):
    """The book's columns that act only if asked for: loan terms, and groups."""

    use: tuple[Literal["undrawn", "repayment", "guarantor", "group", "none"], ...] = option(
        (),
        "The book's columns that count: any of undrawn, repayment, guarantor and group; or none.",
        metavar="A,B",
    )
    control_share: float = option(
        0.5, "The share by which a firm depends on its group's head, or owner.", above=0, at_most=1
    )
    lgd_cycle: float | None = option(
        None,
        "Let LGD rise with the default rate: 1 is Frye and Jacobs's function, 0 a fixed LGD. The "
        "book's lgd_cycle column then wins.",
        at_least=0,
        at_most=2,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if "none" in self.use and len(set(self.use)) > 1:
            raise refusal("--use none cannot stand beside a term.", "Drop one of them.")
        object.__setattr__(self, "use", tuple(sorted(set(self.use))))


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    model: str | None = option(
        None, "The model. By default the study's tables decide.", metavar="|".join(MODELS)
    )
    levels: tuple[float, ...] = option(
        (0.95, 0.99, 0.995, 0.999),
        "Confidence levels, as fractions.",
        metavar="A,B",
        above=0,
        below=1,
    )
    years: int = option(1, "The horizon, unless a macro scenario sets it.", at_least=1, at_most=100)
    persistence: float = option(
        0.0, "The correlation of each factor with its value a year before.", above=-1, at_most=1
    )
    macro_scenario: str | None = option(
        None,
        "Stress: a row per year or quarter, and a column per factor or macro variable.",
        metavar="FILE",
    )
    changes: str | None = option(
        None,
        "Change the book first. Rows of by and value, with notches, pd_factor, lgd_add or "
        "exposure_factor.",
        metavar="FILE",
    )
    default: tuple[str, ...] = option(
        (),
        "Stress: you hear that this firm has defaulted, which is bad news about others too. An id "
        "or a name. Repeatable.",
        metavar="ID",
    )
    fail: tuple[str, ...] = option(
        (),
        "Stress: this firm fails for a reason of its own, which hurts only its dependants. An id "
        "or a name. Repeatable.",
        metavar="ID",
    )
    shock: Mapping[str, float] = option(
        {},
        "Stress: this sector's factor is at Z deviations; a slump is negative. Repeatable.",
        metavar="SECTOR=Z",
        at_least=-10,
        at_most=10,
    )
    pd_basis: Literal["total", "bare"] = option(
        "total", "total keeps every stated PD; bare lets contagion add to them."
    )
    baseline: bool = option(True, "Also compute the same book without contagion.")
    feedback: bool = option(False, "asset: also compute order 1, to show the effect of feedback.")
    tranche: tuple[str, ...] = option(
        (), "A slice of the loss, in shares of the exposure. Repeatable.", metavar="3%-7%"
    )
    collapse: float | None = option(
        None,
        f"Collapse means that at least this share of the clients default ({DEFAULT_COLLAPSE} by "
        "default). cascade and sweep always report its probability.",
        above=0,
        at_most=1,
    )
    by: tuple[str, ...] = option(
        (),
        "Show the figures by this column of the book (sector in --out). A+B crosses two. "
        "Repeatable, for a table each.",
        metavar="COLUMN",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.levels:
            raise refusal("--levels needs at least one level.", "For example: --levels 0.99,0.999")
        object.__setattr__(self, "levels", tuple(sorted(set(self.levels))))
        object.__setattr__(self, "by", tuple(dict.fromkeys(self.by)))
        self.tranche_bounds()

    def tranche_bounds(self) -> list[tuple[float, float]]:
        bounds = []
        for text in self.tranche:
            found = re.fullmatch(r"\s*(\d*\.?\d+)\s*%?\s*[-–]\s*(\d*\.?\d+)\s*%\s*", text)
            if not found or not float(found[1]) < float(found[2]) <= 100:
                raise refusal(
                    f'--tranche: "{text}" is not a rising range of percentages up to 100%.',
                    "Give it in percent of the book's exposure, such as 3%-7%.",
                )
            bounds.append((float(found[1] + "e-2"), float(found[2] + "e-2")))
        return bounds


@dataclass(frozen=True, kw_only=True)
class EngineOptions(Options):
    scenarios: int | None = option(
        None,
        "Run exactly this many scenarios, in place of --precision.",
        at_least=2,
        at_most=10**13,
    )
    precision: float | None = option(
        None,
        f"Run until ES at the top level has this relative standard error ({DEFAULT_PRECISION} "
        f"by default), and at least {FEWEST_SCENARIOS:,} scenarios.",
        above=0,
        below=1,
    )
    max_scenarios: int = option(100_000_000, "The cap for --precision.", at_least=FEWEST_SCENARIOS)
    sampling: Literal["importance", "plain"] = option(
        "importance", "importance spends scenarios where the loss is."
    )
    seed: int = option(0, "The same seed gives the same figures.", at_least=0)
    threads: int | None = option(None, "Every core by default.", at_least=1, at_most=1024)
    cluster: str | None = option(None, "Run on this Dask scheduler.", metavar="ADDRESS")
    resume: bool = option(False, "Go on with this run if it was cut off, or else start afresh.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scenarios is not None and self.precision is not None:
            raise refusal("--scenarios and --precision both say when to stop.", "Give one of them.")


RUN_OPTIONS = (*RunOptions.names(), *TermOptions.names(), *EngineOptions.names())
MODEL_OPTIONS = frozenset(name for kind in MODELS.values() for name in kind.names())
_ON_LINKS = ("loading_basis", "residual")  # where no link acts, they have nothing to say
STRESSES = ("default", "fail", "shock", "macro_scenario")
CHANGE_NO_FIGURE = ("threads", "cluster", "resume")


@dataclass(frozen=True)
class Request:
    """A command with all its options resolved."""

    command: str
    study: Study  # with the loan terms and changes that are asked for
    model: Model
    run: RunOptions
    terms: TermOptions
    scenario: MacroScenario | None
    engine: EngineOptions
    client: Any  # a Dask client given in Python, or None
    notices: tuple[Notice, ...]
    own: Options  # the command's own options
    barred: Collection[str]  # those of `run` that it does not take
    settings: Mapping[str, Any]  # as the caller and knockon.toml gave them
    memo: dict[Any, Any] = dataclasses.field(default_factory=dict)  # see Setting

    @property
    def is_local(self) -> bool:
        return self.client is None and self.engine.cluster is None

    @property
    def top_level(self) -> float:
        return self.run.levels[-1]

    @property
    def precision(self) -> float:
        return self.engine.precision or DEFAULT_PRECISION

    def at_levels(self, *levels: float) -> Request:
        return dataclasses.replace(self, run=dataclasses.replace(self.run, levels=levels))

    def under(self, kind: type[Model]) -> Request:
        """The same in this model, with those of the options that it takes."""
        return dataclasses.replace(self, model=kind.pick(self.settings), memo={})

    def as_dict(self) -> dict[str, Any]:
        options = {"model": self.model.name}
        for group in (self.run, self.terms, self.model, self.engine):
            options = {**dataclasses.asdict(group), **options}
        precision = None if self.engine.scenarios else self.precision
        by = self.run.by if len(self.run.by) > 1 else next(iter(self.run.by), None)
        return dict(sorted({**options, **vars(self.own), "precision": precision, "by": by}.items()))


Resolve: TypeAlias = Callable[[dict[str, Any]], Request]  # a command's, with further options


def resolve_options(
    command: str,
    study: Study,
    model: Model | str | None,
    given: Mapping[str, Any],
    own: type[Options],
    aside: Collection[str],
    barred: Collection[str],
) -> Request:
    """The caller's options win over the study's knockon.toml, and that over the defaults.

    `own` are the command's own options. knockon.toml serves all commands, so it may hold others,
    which this one leaves `aside`, as it does the `barred` options of `run`.
    """
    rivals = ("loss", "level") if {"loss", "level"} & set(given) else ()  # as for --scenarios below
    own_options = own.pick({k: v for k, v in study.options.items() if k not in rivals} | {**given})
    given = {name: value for name, value in given.items() if name not in own.names()}
    client = given.pop("cluster") if not isinstance(given.get("cluster", ""), str) else None
    stored = {name: value for name, value in study.options.items() if name not in {*aside, *barred}}
    if "no_baseline" in stored:
        stored["baseline"] = not stored.pop("no_baseline")
    if "scenarios" in given or "precision" in given:
        stored = {k: v for k, v in stored.items() if k not in ("scenarios", "precision")}
    if isinstance(model, type):
        model = model()
    if isinstance(model, Model):
        given = model._stated_options() | given
    if given.get("copula") == "gaussian":
        stored.pop("dof", None)
    study, terms, scenario = as_asked(study, given, stored)
    chosen = _model_class(study, model or stored.get("model"))
    known = {*RUN_OPTIONS, *MODEL_OPTIONS}
    problems = [
        Problem(f'"{name}" is not an option.{did_you_mean(name, known)}', file="knockon.toml")
        for name in stored
        if name not in known
    ]
    foreign = MODEL_OPTIONS - set(chosen.names())
    problems += [
        Problem(f"{flag(name)} does not apply to the {chosen.name} model.", _who_takes(name))
        for name in given
        if name in foreign
    ]
    if problems:
        raise InputError(problems)
    uses_links = "links" in chosen.tables and len(study.portfolio.links) > 0
    unused = f"in knockon.toml is not used: it does not apply to the {chosen.name} model."
    notices = tuple(
        Notice(f"{name} {unused}", "unused", subject=name, model=chosen.name)
        for name in stored
        if name in foreign and (uses_links or name not in _ON_LINKS)
    )
    merged = {**stored, **given, "model": chosen.name}
    source, changes = (merged.pop(name, None) for name in ("macro_scenario", "changes"))
    run, engine, picked = RunOptions.pick(merged), EngineOptions.pick(merged), chosen.pick(merged)
    if scenario:
        years = run.years if "years" in merged else scenario.years
        run = dataclasses.replace(run, macro_scenario=_typed(source, scenario.file), years=years)
    if study._changes:
        run = dataclasses.replace(run, changes=_typed(changes, study._changes.file))
    asked = command, study, picked, run, terms, scenario
    return Request(*asked, engine, client, notices, own_options, barred, merged)


def _typed(source: Any, otherwise: str) -> str:
    """A file as the caller named it. A frame has no name."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else otherwise


def as_asked(
    study: Study, given: Mapping[str, Any], stored: Mapping[str, Any]
) -> tuple[Study, TermOptions, MacroScenario | None]:
    """The study with the terms, changes and scenario that the caller or knockon.toml asks for."""
    from knockon.reading.macro_scenario import with_scenario
    from knockon.reading.used_changes import with_changes
    from knockon.reading.used_terms import with_terms

    merged = {**stored, **given}
    terms, source = TermOptions.pick(merged), merged.get("macro_scenario")
    study = with_terms(study, set(terms.use) - {"none"}, terms.lgd_cycle, terms.control_share)
    if "control_share" in given and "group" not in terms.use:
        study = copy.copy(study)
        study._add_notices([Notice("--control-share has no effect without --use group.", "unused")])
    if _is_given(merged.get("changes")):
        study = with_changes(study, merged["changes"], stored="changes" not in given)
    if not _is_given(source):
        return study, terms, None
    study, scenario = with_scenario(study, source, stored="macro_scenario" not in given)
    return study, terms, scenario


def _is_given(source: Any) -> bool:
    return source is not None and not (isinstance(source, str) and source.lower() == "none")


def _who_takes(name: str) -> str:
    takers = " or ".join(kind.name for kind in MODELS.values() if name in kind.names())
    return f"Drop it, or use --model {takers}."


def _model_class(study: Study, asked: Model | str | None) -> type[Model]:
    if isinstance(asked, Model):
        return type(asked)
    if asked is None:
        return default_model(study.portfolio)
    if str(asked).lower() not in MODELS:
        raise refusal(
            f'--model: "{asked}" is not a model.{did_you_mean(str(asked), MODELS)}',
            f"Choose one of {', '.join(MODELS)}.",
        )
    return MODELS[str(asked).lower()]
