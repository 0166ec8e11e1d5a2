"""Numba's cache must not go stale, and must not be needed."""

import os
import subprocess
import sys

HELPER = "from knockon.compute.kernel import helper\n@helper\ndef step(): return {}\n"
KERNEL = """
from knockon.compute import kernel
from helping import step
@kernel.kernel
def advance(x): return x + step()
"""
PROGRAM = "import using; print(using.advance(1), sum(using.advance.stats.cache_hits.values()))"


def output(folder, program=PROGRAM):
    settings = {**os.environ, "NUMBA_CACHE_DIR": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output(
        [sys.executable, "-c", program], cwd=folder, env=settings
    ).split()


def test_a_changed_helper_in_another_file_refreshes_the_cache(tmp_path):
    (tmp_path / "using.py").write_text(KERNEL)
    (tmp_path / "helping.py").write_text(HELPER.format(1))
    assert output(tmp_path) == [b"2", b"0"]
    assert output(tmp_path) == [b"2", b"1"]
    (tmp_path / "helping.py").write_text(HELPER.format(5))
    assert output(tmp_path) == [b"6", b"0"]

    read_only = (
        "import tempfile\n"
        "def refuse(*_, **__): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"
    )
    assert output(tmp_path, read_only + PROGRAM) == [b"6", b"0"]
