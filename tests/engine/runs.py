"""Helpers for tests that compare whole runs."""

import os
import signal
import subprocess
import sys
import time

import pytest

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals, limits or devices")


def figures(document):
    """All of a run's document that must not depend on where or how it ran."""
    return {name: value for name, value in document.items() if name not in ("seconds", "options")}


def start(*arguments, module="knockon", **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    usual = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    usual |= {} if os.name == "nt" else {"preexec_fn": _obey_ctrl_c}
    return subprocess.Popen(command, **usual | options)


def _obey_ctrl_c():
    """A shell has its background jobs ignore it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "what the test waited for did not happen"
        time.sleep(0.02)
