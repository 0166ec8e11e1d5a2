"""A result or an answer as a saved file, and back.

The names written here are the saved format, which docs/reports.md describes. They are spelt out
so that they stay as they are when a class changes. A file of any earlier format must always open:
add optional keys freely, and raise FORMAT only when an older release would misread the file.
"""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from knockon.analysis.answer import Answer
from knockon.analysis.archive import ArchiveReader, ArchiveWriter
from knockon.analysis.attribution import Attribution
from knockon.analysis.network import Network
from knockon.analysis.origin import Origin
from knockon.analysis.provenance import Provenance
from knockon.analysis.result import Result, Tables, Year
from knockon.formats import json_value
from knockon.problems import InputError, Problem
from knockon.report.files import FILES, SAVED
from knockon.risk.contributions import Contributions
from knockon.risk.distribution import DiscreteLaw, LossDistribution, Replicates, law_of
from knockon.version import VERSION

FORMAT = 1
_RECORD = (
    *("model", "firms", "links", "exposure", "seed", "scenarios"),
    *("options", "inputs", "seconds", "warnings", "version"),
)
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(LookupError, TypeError, ValueError, AttributeError),
)


def saved_bytes(found: Result | Answer) -> bytes:
    out, origin = ArchiveWriter(), found._origin
    manifest = {
        "format": FORMAT,
        "written_by": VERSION,
        "command": found.command,
        "record": json_value({name: getattr(found._provenance, name) for name in _RECORD}),
        "origin": {
            "name": origin.name,
            "command_line": origin.command_line,
            "remark": origin.remark,
        },
        "facts": json_value(found.facts),
        "tables": {name: out.table(table) for name, table in found.tables.items()},
    }
    return out.finish(manifest | (_write_run(found, out) if isinstance(found, Result) else {}))


def load(folder: str | os.PathLike[str]) -> Result | Answer:
    """Reopen what `save` or `--out` wrote to this folder. The study is not needed.

    It is a `Result` after `run`, and an `Answer` after `rank`, `whatif`, `sweep` or `compare`.
    """
    with _opened(saved_file(folder)) as saved:
        manifest = saved.manifest
        record = {name: manifest["record"][name] for name in _RECORD}
        record["warnings"] = tuple(record["warnings"])
        provenance = Provenance(**record)
        origin = Origin(*(manifest["origin"][key] for key in ("name", "command_line", "remark")))
        tables = {name: saved.table(table) for name, table in manifest["tables"].items()}
        if manifest["command"] != "run":
            return Answer(manifest["command"], tables, manifest["facts"], provenance, origin)
        distributions = [_read_distribution(each, saved) for each in manifest["distributions"]]
        years = tuple(
            Year(
                number,
                distributions[year["loss"]],
                _pick(distributions, year["baseline"]),
                _pick(distributions, year.get("cycle_only")),
            )
            for number, year in enumerate(manifest["years"], 1)
        )
        attribution = _read_attribution(manifest["contributions"], saved)
        network = manifest["network"] and Network(
            saved.table(manifest["network"]["firms"]),
            saved.table(manifest["network"]["links"]),
            manifest["network"]["left_out"],
        )
        figures = (years, manifest["expected_loss"], manifest["facts"], Tables(tables))
        return Result(*figures, provenance, lambda: attribution, lambda: network, origin)


def saved_file(folder: str | os.PathLike[str]) -> Path:
    """The saved file in this folder. The file itself, or the result.json beside it, will do too."""
    path = Path(os.path.expanduser(folder))  # noqa: PTH111 - Path's raises on "~name"
    if path.name == "result.json":
        path = path.parent
    file = path if os.path.isfile(path) else path / SAVED  # noqa: PTH113 - Path's may raise
    if not os.path.isfile(file):  # noqa: PTH113
        advice = "Name a folder written by --out of run, rank, whatif, sweep or compare."
        raise InputError([Problem(f"there is no saved result ({SAVED}) here.", advice, str(path))])
    return file


def earlier_files(folder: str | os.PathLike[str]) -> tuple[str, ...]:
    """The files of the result that this folder holds already, if any."""
    try:
        with _opened(saved_file(folder)) as saved:
            return FILES[saved.manifest["command"]]
    except InputError:
        return ()


@contextmanager
def _opened(file: Path) -> Iterator[ArchiveReader]:
    try:
        with zipfile.ZipFile(file) as archive:
            saved = ArchiveReader(archive)
            if saved.manifest["format"] > FORMAT or saved.manifest["command"] not in FILES:
                message = (
                    f"this result was saved in format {saved.manifest['format']} by a newer "
                    f"knockon ({saved.manifest.get('written_by')}), and {VERSION} cannot read it."
                )
                raise InputError([Problem(message, "Upgrade knockon.", str(file))])
            yield saved
    except InputError:
        raise
    except PermissionError as error:
        raise InputError([Problem("you may not read this file.", file=str(file))]) from error
    except _DAMAGE as error:
        advice = "Copy it again from where it came, or repeat the run with --out."
        problem = Problem("this file is damaged, or is no saved result.", advice, str(file))
        raise InputError([problem]) from error


def _pick(distributions: list[LossDistribution], at: int | None) -> LossDistribution | None:
    return None if at is None else distributions[at]


def _write_run(result: Result, out: ArchiveWriter) -> dict[str, Any]:
    distinct: list[DiscreteLaw] = []  # without contagion, the loss is its own baseline

    def place(loss: LossDistribution | None) -> int | None:
        if loss is not None and law_of(loss) not in distinct:
            distinct.append(law_of(loss))
        return None if loss is None else distinct.index(law_of(loss))

    years = [
        {name: place(getattr(year, name)) for name in ("loss", "baseline", "cycle_only")}
        for year in result.years
    ]
    network = result._network
    return {
        "expected_loss": result.expected_loss,
        "years": years,
        "distributions": [_write_distribution(points, out) for points in distinct],
        "contributions": _write_attribution(result._attribution, out),
        "network": network
        and {
            "firms": out.table(network.firms),
            "links": out.table(network.links),
            "left_out": network.left_out,
        },
    }


def _write_distribution(points: DiscreteLaw, out: ArchiveWriter) -> dict[str, Any]:
    replicates = points.replicates
    return {
        "losses": out.array(points.values),
        "probabilities": out.array(points.probabilities),
        "bin_means": out.array(points.means),
        "mean": float(points.mean),
        "sd": float(points.sd),
        "scenarios": None if points.counts is None else out.array(points.counts),
        "bin_width": float(points.resolution),
        "calibration_error": float(points.noise),
        "replicates": replicates
        and {
            "cell": out.array(replicates.cell),
            "weight": out.array(replicates.weight),
            "excess": out.array(replicates.excess),
        },
    }


def _read_distribution(entry: dict[str, Any], saved: ArchiveReader) -> LossDistribution:
    replicates = entry["replicates"] and Replicates(
        cell=saved.array(entry["replicates"]["cell"]),
        weight=saved.array(entry["replicates"]["weight"]),
        excess=saved.array(entry["replicates"]["excess"]),
    )
    points = DiscreteLaw(
        values=saved.array(entry["losses"]),
        probabilities=saved.array(entry["probabilities"]),
        means=saved.array(entry["bin_means"]),
        mean=entry["mean"],
        sd=entry["sd"],
        counts=entry["scenarios"] and saved.array(entry["scenarios"]),
        replicates=replicates,
        resolution=entry["bin_width"],
        noise=entry["calibration_error"],
    )
    return LossDistribution(points)


def _write_attribution(attribution: Attribution, out: ArchiveWriter) -> dict[str, Any]:
    def parts(each: Contributions | None) -> dict[str, str] | None:
        if each is None:
            return None
        return {"values": out.array(each.values), "deviations": out.array(each.deviations)}

    return {
        "firms": out.table(attribution.firms),
        "facility_firm": out.array(attribution.owner),
        "facility_exposure": out.array(attribution.exposure),
        "facility_columns": out.table(attribution.columns),
        "loss": parts(attribution.model),
        "baseline": parts(attribution.baseline),
        "calibration_error": float(attribution.noise),
    }


def _read_attribution(entry: dict[str, Any], saved: ArchiveReader) -> Attribution:
    def parts(each: dict[str, str] | None) -> Contributions | None:
        if each is None:
            return None
        return Contributions(
            values=saved.array(each["values"]), deviations=saved.array(each["deviations"])
        )

    return Attribution(
        firms=saved.table(entry["firms"]),
        owner=saved.array(entry["facility_firm"]),
        exposure=saved.array(entry["facility_exposure"]),
        columns=saved.table(entry["facility_columns"]),
        model=parts(entry["loss"]),
        baseline=parts(entry["baseline"]),
        noise=entry["calibration_error"],
    )
