"""Helpers for tests that compare whole runs."""

import subprocess
import sys
import time


def figures(document):
    """All of a run's document that must not depend on where or how it ran."""
    return {name: value for name, value in document.items() if name not in ("seconds", "options")}


def start(*arguments, module="knockon", **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "what the test waited for did not happen"
        time.sleep(0.02)
