"""The list of examples, and an example as a study."""

from __future__ import annotations

import tomllib
from typing import Any

from knockon.examples import (
    bank_work,
    capital,
    economies,
    histories,
    quarters,
    records,
    regional_bank,
    small,
    swiss,
    template,
)
from knockon.examples.entry import Example
from knockon.problems import did_you_mean, refusal
from knockon.reading.study import Study


def catalogue() -> dict[str, Example]:
    """Every example by name. None is built."""
    modules = (
        regional_bank,
        small,
        bank_work,
        records,
        capital,
        quarters,
        swiss,
        histories,
        economies,
        template,
    )
    return {entry.name: entry for module in modules for entry in module.EXAMPLES}


def find(name: str) -> Example:
    known = catalogue()
    wanted = str(name).strip().lower().replace("_", "-")
    if wanted not in known:
        raise refusal(
            f'There is no example "{name}".{did_you_mean(wanted, known)}',
            "`knockon example` lists them.",
        )
    return known[wanted]


def example(name: str = "regional-bank") -> Study:
    """A built-in study, ready to run.

    Parameters
    ----------
    name : str, default "regional-bank"
        One of the names that the command `knockon example` lists, such as "town" or "bonds".

    Returns
    -------
    Study
        The same one on every machine. Its firms are made up, or follow a published paper.

    Raises
    ------
    InputError
        If there is no such example, or it has no book: the lattice economies and the template.

    Examples
    --------
    >>> knockon.example("town")
    <Study: 1,201 firms; 2 links; exposure 450.00; tables: book, links>
    """
    entry = find(name)
    contents = entry.build()
    if len(contents.get("book", "")) == 0:
        raise refusal(
            f'The example "{entry.name}" is no study to run.',
            f"Write its files with: knockon example {entry.name} DIR",
        )
    tables: dict[str, Any] = {key: table for key, table in contents.items() if "." not in key}
    study = Study(**tables)
    study.options = tomllib.loads(str(contents.get("knockon.toml", "")))
    return study
