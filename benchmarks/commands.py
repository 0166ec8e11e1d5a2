"""Run the knockon command in a process of its own, and measure it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple


class Simulation(NamedTuple):
    seconds: float
    megabytes: float
    output: str

    @property
    def document(self):
        return json.loads(self.output)


def python(*arguments, **settings):
    """`settings` are variables of its environment."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdout=out,
            stderr=errors,
            env=os.environ | {name: str(value) for name, value in settings.items()},
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        out.seek(0), errors.seek(0)
        if status:
            sys.exit(errors.read())
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Simulation(seconds, megabytes, out.read())


def knockon(*arguments):
    return python("-m", "knockon", *arguments, "--json")


def best_of(times, measure, *arguments):
    return min((measure(*arguments) for _ in range(times)), key=lambda each: each.seconds)
