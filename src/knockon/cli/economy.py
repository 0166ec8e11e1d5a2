"""`knockon economy`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from knockon.cli.console import show, tell, warn
from knockon.cli.declared import (
    AsJson,
    Format,
    Overwrite,
    format_for,
    path_argument,
    path_option,
    with_options,
)
from knockon.cli.progress import showing_progress
from knockon.economy.options import EconomyOptions, LatticeOptions


@with_options({"Economy": [EconomyOptions], "Simulator": [LatticeOptions]})
def economy(
    file: Annotated[
        Path | None,
        path_argument(
            "[FILE]", "A TOML description, or a folder with an economy.toml. Options win over it."
        ),
    ] = None,
    as_json: AsJson = False,
    out: Annotated[Path | None, path_option("DIR", "Write the tables and a report there.")] = None,
    overwrite: Overwrite = False,
    format: Format = None,
    **options: Any,
) -> None:
    """The voter model's lattice economy: contagion without a list of links.

    Example: knockon economy --firms 10000 --dimension 3 --stressed 0.2 --pd 0.005,0.02
    """
    from knockon.economy.description import describe
    from knockon.economy.result import file_names
    from knockon.economy.solve import solve
    from knockon.storage.folder import OutputFolder

    format = format_for(format, out)
    with showing_progress("Computing"):
        description = describe(file, options)
        if out is not None:  # refuses before the work
            inputs = description.sources.hashes
            OutputFolder(out, file_names(format), inputs=inputs, overwrite=overwrite)
        result = solve(description)
        written = result.save(out, overwrite=overwrite, format=format) if out else []
    warn(result.warnings)
    if written:
        tell(f"Wrote {written[-1]} and its tables.")
    show(result, as_json)


def register(app: typer.Typer) -> None:
    app.command()(economy)
