"""An earlier commit's source, to be timed in turns with today's. It needs git."""

import argparse
import io
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "9a17fd2"  # 0.1.0, against which the targets are stated


def source_at(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder / "src"


def arguments(description, turns):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("only", nargs="*", help="rows whose names hold any of these words")
    parser.add_argument("--against", default=RELEASE, metavar="COMMIT")
    parser.add_argument("--turns", type=int, default=turns)
    return parser.parse_args()


def is_chosen(name, given):
    return not given.only or any(words in name for words in given.only)
