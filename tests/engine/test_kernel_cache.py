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


CONSTANTS = """
import numpy as np
from typing import NamedTuple
DAYS, TABLE, THROUGH_MODULE, IN_HELPER = {}, np.arange(2000) + {} * (np.arange(2000) == 999), {}, {}
class Pair(NamedTuple):
    {}: int
    {}: int
"""
READING = """
import constants
from constants import DAYS, IN_HELPER, TABLE
from knockon.compute.kernel import helper, kernel
@kernel
def days(): return DAYS
@kernel
def table(): return TABLE[999]
@kernel
def dotted(): return constants.THROUGH_MODULE
@kernel
def helped(): return defined_later()
@kernel
def field(pair): return pair.one
@kernel
def apart(): return 7
@helper
def defined_later(): return IN_HELPER
print(days(), table(), dotted(), helped(), field(constants.Pair(one=1, two=2)), apart())
print(sum(sum(k.stats.cache_hits.values()) for k in (days, table, dotted, helped, field, apart)))
"""


def test_whatever_a_kernel_reads_from_a_file_without_kernels_refreshes_the_cache(tmp_path):
    (tmp_path / "reading.py").write_text(READING)
    (tmp_path / "constants.py").write_text(CONSTANTS.format(365, 0, 1, 2, "one", "two"))
    assert output(tmp_path, "import reading") == b"365 999 1 2 1 7 0".split()
    (tmp_path / "constants.py").write_text(CONSTANTS.format(360, 1, 3, 4, "two", "one"))
    assert output(tmp_path, "import reading") == b"360 1000 3 4 1 7 1".split()


def test_the_packages_kernels_have_the_same_key_in_every_process(tmp_path):
    """A key that held an address would compile them anew on each run."""
    program = (
        "import importlib, pkgutil, knockon, numba.extending\n"
        "from knockon.compute.fingerprint import fingerprint\n"
        "layers = 'compute', 'engine', 'scenarios', 'losses', 'models', 'economy'\n"
        "for found in pkgutil.walk_packages(knockon.__path__, 'knockon.'):\n"
        "    if found.name.split('.')[1] in layers:\n"
        "        values = vars(importlib.import_module(found.name)).values()\n"
        "        print(*(fingerprint(k, ()) for k in values if numba.extending.is_jitted(k)))"
    )
    keys = output(tmp_path, program)
    assert len(set(keys)) > 80
    assert output(tmp_path, program) == keys
