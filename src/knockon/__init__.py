"""Credit portfolio losses with contagion.

The names exported here are the public API. Everything in the subpackages is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from knockon.version import VERSION as __version__

if TYPE_CHECKING:
    from knockon.analysis.answer import Answer as Answer
    from knockon.analysis.compare import compare as compare
    from knockon.analysis.rank import rank as rank
    from knockon.analysis.result import Result as Result
    from knockon.analysis.run import run as run
    from knockon.analysis.saved import load as load
    from knockon.analysis.sweep import sweep as sweep
    from knockon.analysis.whatif import whatif as whatif
    from knockon.calibration.infection import calibrate_infection as calibrate_infection
    from knockon.calibration.migration import calibrate_migration as calibrate_migration
    from knockon.calibration.ranges import calibrate_range as calibrate_range
    from knockon.calibration.ratios import calibrate_ratios as calibrate_ratios
    from knockon.calibration.result import Calibration as Calibration
    from knockon.calibration.scores import calibrate_scores as calibrate_scores
    from knockon.calibration.sectors import calibrate_sectors as calibrate_sectors
    from knockon.calibration.strength import calibrate_strength as calibrate_strength
    from knockon.calibration.voter import calibrate_voter as calibrate_voter
    from knockon.economy.result import EconomyResult as EconomyResult
    from knockon.economy.solve import lattice_economy as lattice_economy
    from knockon.examples.registry import example as example
    from knockon.models.asset import Asset as Asset
    from knockon.models.cascade import Cascade as Cascade
    from knockon.models.factor import Factor as Factor
    from knockon.models.infection import Infection as Infection
    from knockon.models.voter import Voter as Voter
    from knockon.problems import InputError as InputError
    from knockon.reading.study import Study as Study
    from knockon.reading.study import read as read
    from knockon.report.check import Check as Check
    from knockon.report.check import check as check
    from knockon.risk.distribution import LossDistribution as LossDistribution

# Each name is imported when first used, so that `knockon --help` loads no numerical library.
_HOMES = {
    "Answer": "analysis.answer",
    "Asset": "models.asset",
    "Calibration": "calibration.result",
    "Cascade": "models.cascade",
    "Check": "report.check",
    "EconomyResult": "economy.result",
    "Factor": "models.factor",
    "Infection": "models.infection",
    "InputError": "problems",
    "LossDistribution": "risk.distribution",
    "Result": "analysis.result",
    "Study": "reading.study",
    "Voter": "models.voter",
    "calibrate_infection": "calibration.infection",
    "calibrate_migration": "calibration.migration",
    "calibrate_range": "calibration.ranges",
    "calibrate_ratios": "calibration.ratios",
    "calibrate_scores": "calibration.scores",
    "calibrate_sectors": "calibration.sectors",
    "calibrate_strength": "calibration.strength",
    "calibrate_voter": "calibration.voter",
    "check": "report.check",
    "compare": "analysis.compare",
    "example": "examples.registry",
    "lattice_economy": "economy.solve",
    "load": "analysis.saved",
    "rank": "analysis.rank",
    "read": "reading.study",
    "run": "analysis.run",
    "sweep": "analysis.sweep",
    "whatif": "analysis.whatif",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'knockon' has no attribute {name!r}")
    return getattr(import_module(f"knockon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
