"""`knockon economy`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from knockon.cli.console import show, warn
from knockon.cli.declared import AsJson, with_options
from knockon.economy.options import EconomyOptions, LatticeOptions


@with_options({"Economy": [EconomyOptions], "Simulator": [LatticeOptions]})
def economy(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="A TOML description, or a folder with an economy.toml. Options win over it.",
            show_default=False,
        ),
    ] = None,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the tables and a report there.")
    ] = None,
    **options: Any,
) -> None:
    """The voter model's lattice economy: contagion without a list of links.

    Example: knockon economy --firms 10000 --dimension 3 --stressed 0.2 --pd 0.005,0.02
    """
    from knockon.economy.description import describe
    from knockon.economy.result import FILES
    from knockon.economy.solve import solve
    from knockon.formats import json_text
    from knockon.storage.folder import OutputFolder

    description = describe(file, options)
    if out is not None:
        OutputFolder(out, FILES, inputs=description.sources.hashes)  # refuses before the work
    result = solve(description)
    warn(result.warnings)
    if out is not None:
        print(f"Wrote {result.save(out)[-1]} and its tables.", file=sys.stderr)
    if as_json:
        sys.stdout.write(json_text(result.to_dict()))
    else:
        show(result)


def register(app: typer.Typer) -> None:
    app.command()(economy)
