#!/usr/bin/env python3
"""Set up a private environment in .venv, then run a task in it. Needs only Python 3.11 or later.

python3 dev.py demo [OPTIONS]     run the built-in example
python3 dev.py test [OPTIONS]     run the tests; options go to pytest
python3 dev.py lint               Ruff, mypy and the import rules
python3 dev.py bounds             the kernels' tests again, with array bounds checked
python3 dev.py wheel              build a wheel, install it elsewhere and run the demo from it
python3 dev.py bench [NAME]       a benchmark; by default speed against the yardstick
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
KERNEL_TESTS = ["tests/models/test_corners.py", "tests/models/test_edges.py", "tests/voter"]
KERNEL_TESTS += ["tests/models/test_migration.py", "tests/infection/test_simulated.py"]
KERNEL_TESTS += ["tests/models/test_skip_sampling.py", "tests/models/test_events.py"]
# Timed beside knockon. It pins an older pandas, which the part that is timed does not use.
RIVAL = "creditriskengine==0.31.0"


def call(program: str | Path, *arguments: str, folder: str | Path = ROOT) -> None:
    status = subprocess.call([str(PROGRAMS / program), *arguments], cwd=folder)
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
    call("python", "-m", "compileall", "-q", "src")
    stamp.write_text(wanted)


def try_the_wheel() -> None:
    """In an environment of its own, so that a missing file or dependency shows."""
    with tempfile.TemporaryDirectory() as folder:
        elsewhere = Path(folder) / "environment" / PROGRAMS.name
        venv.create(elsewhere.parent, with_pip=True)
        call(elsewhere / "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ".")
        (wheel,) = Path(folder).glob("knockon-*.whl")
        call(elsewhere / "pip", "install", "--quiet", "--no-compile", str(wheel))
        call(elsewhere / "knockon", "demo", folder=folder)
        call(elsewhere / "knockon", "example", "swiss-hubs-average", "study", folder=folder)
        if not (Path(folder) / "knockon-demo" / "report.html").exists():
            sys.exit("The demo wrote no report.")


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
    elif task == "bounds":
        os.environ["NUMBA_BOUNDSCHECK"] = "1"
        main("test", *KERNEL_TESTS, *options)
    elif task == "wheel":
        try_the_wheel()
    elif task == "bench":
        install("bench")
        call("python", "-m", "pip", "install", "--quiet", "--no-deps", RIVAL)
        call("python", "-m", "benchmarks", *options)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
