"""What every model provides. This module and the models' option classes import nothing heavy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from knockon.options import Options, Unstated
from knockon.problems import refusal

if TYPE_CHECKING:
    import pandas as pd

    from knockon.compute.arrays import Floats
    from knockon.engine.sampler import Sampler
    from knockon.engine.tally import Sums
    from knockon.engine.workers import Workers
    from knockon.risk.distribution import Points
    from knockon.study import Portfolio


@dataclass(frozen=True)
class Stress:
    """What is known about year 1."""

    defaults: tuple[int, ...] = ()  # firms, never pools
    shocks: Mapping[int, float] = field(default_factory=dict)  # factor -> its value

    def __bool__(self) -> bool:
        return bool(self.defaults or self.shocks)


@dataclass(frozen=True, eq=False)
class Case:
    """One variant to compute. The cases of a run have the same firms, PDs, loadings and
    facilities, and may differ in exposures, links and sectors' infection rates."""

    portfolio: Portfolio
    stress: Stress = field(default_factory=Stress)
    contagion: bool = True  # False for the baseline: stated PDs, whatever the PD basis
    feedback: bool = True  # False: links act one step only; asked of the asset model alone
    near_first: bool = False  # the first case less a link or so: calibration may be first-order
    figures: bool = True  # False: only each firm's PD and mean loss are wanted

    @property
    def is_whole(self) -> bool:
        """Whether this is a full model in its own right, and no mere point of comparison."""
        return self.contagion and self.feedback and self.figures and not self.near_first


@dataclass(frozen=True)
class Setting:
    """What all the cases of a run have in common."""

    years: int
    keep_pds: bool  # --pd-basis total
    importance: bool  # False: the sampler need not expose large names' luck as drivers
    seed: int
    workers: Workers
    precision: float = 0.005  # of the run; a simulated calibration should be well inside it
    memo: dict[Any, Any] = field(default_factory=dict)  # calibrations, kept for one command


class Expected(NamedTuple):
    """Exact figures per firm, by the last year."""

    pd: Floats
    loss: Floats  # of all members, for a pool


@dataclass(frozen=True)
class Findings:
    """What a model reports beside the loss: plain values, and tables by name."""

    facts: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    # Tables that take time, and are worked out only if the user asks for them.
    later: Mapping[str, Callable[[], pd.DataFrame]] = field(default_factory=dict)


class Replay(Protocol):
    def __call__(self, look: Callable[[Any, Floats], Any]) -> Iterator[Any]:
        """`look(outcome, weights)` on each of the run's first blocks."""


@dataclass(frozen=True, eq=False)
class Prepared:
    """One case, ready to compute. It has a sampler, exact distributions, or both.

    With both, the exact ones are reported and the sampler serves contributions.
    """

    sampler: Sampler | None = None
    exact: Sequence[Points] | None = None  # one per year
    expected: Expected | None = None  # when known exactly; the simulated mean is checked against it
    noise: float = 0.0  # relative standard error of the mean loss due to simulated calibration
    warnings: Sequence[str] = ()
    # Called after the run, with the sums of Outcome.statistics (empty if nothing was simulated).
    findings: Callable[[Sums], Findings] = lambda sums: Findings()
    # The same, for a table that needs the VaR at the top level and a second look at the scenarios.
    tail_tables: Callable[[float, Replay], Mapping[str, pd.DataFrame]] = lambda var, replay: {}


class FailureCosts(NamedTuple):
    """Per firm, the extra expected loss in year 1 if it fails. Pools' entries are not used."""

    direct: Floats
    economy: Floats
    knock_on: Floats
    knock_on_se: Floats
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Model(Options):
    """A model's options, and the way from them to something that computes."""

    name: ClassVar[str]
    # The optional tables that it uses; the user is warned about any other.
    tables: ClassVar[frozenset[str]] = frozenset()
    has_contagion: ClassVar[bool] = True
    # Whether --default conditions on the default, and so says something about the economy too.
    default_is_news: ClassVar[bool] = True

    def __post_init__(self) -> None:
        stated = [name for name in self.names() if not isinstance(getattr(self, name), Unstated)]
        object.__setattr__(self, "_stated", stated)
        super().__post_init__()

    def _stated_options(self) -> dict[str, Any]:
        """Those that the caller gave, at their defaults or not."""
        return {name: getattr(self, name) for name in vars(self)["_stated"]}

    def prepare(self, cases: Sequence[Case], setting: Setting) -> list[Prepared]:
        """One Prepared per case. Their samplers should share random numbers as far as they can,
        because the differences between cases are what the user is after. Calibration must come
        from the unstressed model. Raises InputError if the study cannot feed this model."""
        raise refusal("Choose a model, such as knockon.Asset().")

    def failure_costs(self, portfolio: Portfolio, setting: Setting) -> FailureCosts:
        raise refusal(
            f"The {self.name} model cannot rank every firm's failure.",
            "Use --default ID on the firms that you care about, or another --model.",
        )

    def scaled(self, portfolio: Portfolio, strength: float) -> Portfolio:
        """The portfolio with contagion at `strength` times its own: 0 is none, 1 is as given."""
        from knockon.models.strength import scale_links

        return scale_links(portfolio, strength)
