#!/usr/bin/env python3
"""Set up a private environment in .venv, then run a task in it. Needs only Python 3.11 or later.

python3 dev.py demo [OPTIONS]     run the built-in example
python3 dev.py test [OPTIONS]     run the tests; options go to pytest
python3 dev.py lint               Ruff, mypy and the import rules
python3 dev.py bench [OPTIONS]    measure speed against the yardstick
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def call(program: str, *arguments: str) -> None:
    status = subprocess.call([str(PROGRAMS / program), *arguments], cwd=ROOT)
    if status:
        sys.exit(status)


def install(extra: str = "") -> None:
    """Install the project, unless that was done since pyproject.toml last changed."""
    stamp = ENVIRONMENT / f"installed-{extra or 'base'}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing knockon and its libraries into .venv ...", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    call("python", "-m", "pip", "install", "--quiet", "-e", f".[{extra}]" if extra else ".")
    stamp.write_text(wanted)


def main(task: str = "", *options: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("knockon needs Python 3.11 or later.")
    if task == "demo":
        install()
        call("knockon", "demo", *options)
    elif task == "test":
        install("test")
        call("pytest", "--numprocesses=auto", "--maxprocesses=4", *options)
    elif task == "lint":
        install("lint")
        call("ruff", "check", ".")
        call("ruff", "format", "--check", ".")
        call("mypy")
        call("lint-imports")
    elif task == "bench":
        install()
        call("python", "-m", "benchmarks", *options)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
