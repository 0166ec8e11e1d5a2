"""`knockon links`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from knockon.analysis.options import TermOptions
from knockon.cli.console import show, tell, warn
from knockon.cli.declared import AsJson, Format, Overwrite, format_for, path_option, with_options
from knockon.cli.progress import showing_progress
from knockon.cli.study import STUDY_PANELS, StudyPath, open_study
from knockon.reading.options import LinkOptions
from knockon.storage.folder import OutputFolder
from knockon.system import progress

Out = Annotated[Path | None, path_option("DIR", "Write the study here. Edits made there are kept.")]


def register(app: typer.Typer) -> None:
    app.command("links")(links_command)


@with_options({"The records": [LinkOptions, TermOptions], **STUDY_PANELS}, ("lgd_cycle",))
def links_command(
    study: StudyPath,
    as_json: AsJson = False,
    out: Out = None,
    overwrite: Overwrite = False,
    format: Format = None,
    **options: Any,
) -> None:
    """Who depends on whom, by our payments, owners and groups?

    Writes a whole study with those links, and says how much of the book they cover.

    Example: knockon links my-study --payments ledger.csv --outside-pd 0.01 --out linked
    """
    from knockon.linking.command import links
    from knockon.linking.edits import AS_BUILT
    from knockon.reading.overrules import RECORDS, for_records

    format = format_for(format, out)
    with showing_progress():
        if out is not None:
            OutputFolder(out, ())
        opened, asked = open_study(
            study, for_records(options, [n for n in RECORDS if n in options])
        )
        if out is not None and (out / AS_BUILT).is_file():
            asked["edits"] = [*([asked["edits"]] if "edits" in asked else []), out]
        built = links(opened, **asked)
        if out is not None:
            progress.tell("Writing")
            built.save(out, overwrite=overwrite, format=format)
    warn(built.warnings)
    show(built, as_json)
    if out is None:
        tell("Nothing was written. Add --out DIR for the study and matches.csv.", gap=not as_json)
    else:
        tell(f"Wrote the study and {out / 'report.html'}.", gap=not as_json)
        tell(f"Next: knockon run {shlex.quote(str(out))}")
