"""Ctrl-C ends a command wherever it is. Were it lost, these programs would never end."""

import os
import signal
import subprocess
import sys

import pytest

from tests.engine.runs import posix, start

pytestmark = posix

ENDLESS = """
import sys
from knockon.cli.main import app, main
from knockon.compute.kernel import kernel

@kernel
def spin(x, steps):
    for _ in range(steps):
        x = x * 0.999 + 1
    return x

@app.command()
def endless():
    spin(0.0, 1)
    print("ready")
    spin(0.0, 2**62)

main()
"""
# The signal comes in LLVM's callback into Python, where ctypes drops a KeyboardInterrupt.
IN_A_CALLBACK = """
import signal, sys
from knockon.compute.kernel import kernel

def trace(frame, event, _):
    if frame.f_code.co_name == "_raw_object_cache_notify":
        sys.setprofile(None)
        signal.raise_signal(signal.SIGINT)

@kernel
def double(x): return 2 * x

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.setprofile(trace)
try:
    double(1)
except KeyboardInterrupt:
    print("interrupted")
print(double(2))
"""


def test_a_kernel_that_never_returns_is_stopped(tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS)
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with start("endless", module="endless", cwd=tmp_path, env=settings) as running:
        try:
            assert running.stdout.readline() == "ready\n"
            with pytest.raises(subprocess.TimeoutExpired):
                running.wait(0.1)
            running.send_signal(signal.SIGINT)
            assert running.communicate(timeout=60)[1] == "Stopped by Ctrl-C.\n"
        finally:
            running.kill()
    assert running.returncode == 130


def test_a_first_run_is_stopped_while_it_compiles(command, tmp_path):
    command("example", "town", tmp_path / "town")
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with start("run", tmp_path / "town", env=settings) as running:
        assert any(line.startswith("Compiling") for line in running.stderr)
        running.send_signal(signal.SIGINT)
        assert running.communicate(timeout=60)[1].endswith("Stopped by Ctrl-C.\n")
    assert running.returncode == 130


def test_in_python_the_compiler_does_not_swallow_it(tmp_path):
    (tmp_path / "program.py").write_text(IN_A_CALLBACK)
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, tmp_path / "program.py"], env=settings, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("interrupted\n4\n", "")
