"""`knockon calibrate KIND FILE`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from knockon.calibration.options import (
    CascadeRunOptions,
    MigrationOptions,
    RangeOptions,
    RatioOptions,
    SectorOptions,
    StrengthOptions,
    VoterOptions,
)
from knockon.cli.console import showing_progress, warn
from knockon.cli.declared import AsJson, with_options
from knockon.formats import json_text
from knockon.options import Options, flag
from knockon.problems import InputError, Problem, refusal
from knockon.reading.options import ReadOptions, TableFiles, TableOptions
from knockon.storage.folder import OutputFolder

if TYPE_CHECKING:
    from knockon.calibration.result import Calibration

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, Excel or Parquet.", show_default=False)
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the tables and report.html here.")
]

_CASCADE_WAYS: dict[str, tuple[str, list[type[Options]]]] = {
    "": ("links from ratios", [RatioOptions, TableOptions]),
    "--curve": ("bare PDs from scores", [TableOptions]),
    "--max-ratio": (
        "links within a range",
        [RangeOptions, CascadeRunOptions, TableFiles, ReadOptions],
    ),
    "--history": (
        "reverse Monte Carlo",
        [StrengthOptions, CascadeRunOptions, TableFiles, ReadOptions],
    ),
}

calibrate = typer.Typer(no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(
        calibrate,
        name="calibrate",
        help="What parameters does my history imply?\n\n"
        "Example: knockon calibrate sectors history.csv --out fitted",
    )


@calibrate.command()
@with_options({"Fit": [SectorOptions], "Reading": [TableOptions]})
def sectors(file: File, json: AsJson = False, out: Out = None, **options: Any) -> None:
    """Loadings and factor correlations, from yearly default rates or counts.

    FILE has year, sector or rating, and either default_rate or firms and defaults.
    Or it has year and one column of rates per sector.

    Example: knockon calibrate sectors history.csv --method likelihood --out fitted
    """
    from knockon.calibration.sectors import calibrate_sectors

    _deliver(lambda: calibrate_sectors(file, **options), json, out)


@calibrate.command()
@with_options({"Fit": [MigrationOptions], "Reading": [TableOptions]})
def migration(file: File, json: AsJson = False, out: Out = None, **options: Any) -> None:
    """A migration matrix and its thresholds, from a history of ratings.

    FILE has id, year or date, and rating. Or it has id and one column per year.

    Example: knockon calibrate migration grades_by_year.csv --out fitted
    """
    from knockon.calibration.migration import calibrate_migration

    _deliver(lambda: calibrate_migration(file, **options), json, out)


@calibrate.command()
@with_options(
    {
        "Ratios": [RatioOptions],
        "Range": [RangeOptions],
        "Reverse Monte Carlo": [StrengthOptions],
        "Range and reverse Monte Carlo": [CascadeRunOptions, TableFiles],
        "Reading": [ReadOptions],
    }
)
def cascade(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Ratios, a book or a study.")],
    curve: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Scores with their PDs, or their defaults.")
    ] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The study's yearly default counts.")
    ] = None,
    json: AsJson = False,
    out: Out = None,
    **options: Any,
) -> None:
    """Bare PDs and link strengths, in one of four ways. Examples:

    From ratios:    knockon calibrate cascade experts.csv
    From scores:    knockon calibrate cascade book.csv --curve curve.csv
    Within a range: knockon calibrate cascade STUDY --max-ratio 1.1
    From defaults:  knockon calibrate cascade STUDY --history counts.csv
    """
    given = {"--curve": curve, "--max-ratio": options.get("max_ratio"), "--history": history}
    asked = [name for name, value in given.items() if value is not None]
    if len(asked) > 1:
        raise refusal(
            f"{' and '.join(asked)} ask for different calibrations.", "Give one at a time."
        )
    if not asked and file.is_dir():
        raise refusal(f"{file} is a study, not a table of ratios.", "Add --max-ratio or --history.")
    way, groups = _CASCADE_WAYS[asked[0] if asked else ""]
    known = {name for group in groups for name in group.names()}
    if unused := [flag(name) for name in options if name not in known]:
        raise InputError(Problem(f"{name} has no use for {way}.", "Drop it.") for name in unused)

    def work() -> Calibration:
        if curve:
            from knockon.calibration.scores import calibrate_scores

            return calibrate_scores(file, curve, **options)
        if not asked:
            from knockon.calibration.ratios import calibrate_ratios

            return calibrate_ratios(file, **options)
        from knockon.calibration.ranges import calibrate_range
        from knockon.calibration.strength import calibrate_strength

        return (
            calibrate_strength(file, history, **options)
            if history
            else calibrate_range(file, **options)
        )

    _deliver(work, json, out)


@calibrate.command()
@with_options({"Reading": [TableOptions]})
def infection(file: File, json: AsJson = False, out: Out = None, **options: Any) -> None:
    """Each sector's p and q, from yearly default counts.

    FILE has year, sector, firms and defaults.

    Example: knockon calibrate infection history.csv --out fitted
    """
    from knockon.calibration.infection import calibrate_infection

    _deliver(lambda: calibrate_infection(file, **options), json, out)


@calibrate.command()
@with_options({"Fit": [VoterOptions], "Reading": [TableOptions]})
def voter(file: File, json: AsJson = False, out: Out = None, **options: Any) -> None:
    """The lattice economy, from yearly counts of stressed and sound firms.

    FILE has year, portfolio, sound, stressed, sound_defaults and stressed_defaults,
    and may have class and indicator.

    Example: knockon calibrate voter stress.csv --indicator 6 --out fitted
    """
    from knockon.calibration.voter import calibrate_voter

    _deliver(lambda: calibrate_voter(file, **options), json, out)


def _deliver(work: Callable[[], Calibration], json: bool, out: Path | None) -> None:
    if out:
        OutputFolder(out, ["report.html"])  # an unwritable folder shows before the work
    with showing_progress():
        result = work()
        paths = result.save(out) if out else []
    sys.stdout.write(json_text(result.to_dict()) if json else f"{result}\n")
    sys.stdout.flush()
    warn(result.warnings)
    if out and not json:
        print(f"\nWrote {', '.join(path.name for path in paths)} to {out}. Next:")
        print("  " + result.usage.replace("DIR", str(out)))
