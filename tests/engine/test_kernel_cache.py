"""Numba's cache must not go stale, and must not be needed."""

import os
import subprocess
import sys
from subprocess import PIPE

import numpy as np
import pytest

from knockon.cli import compile_ahead
from knockon.compute import cache
from knockon.compute.kernel import kernel, lean_kernel
from knockon.system import lock

HELPER = "from knockon.compute.kernel import helper\n@helper\ndef step(): return {}\n"
KERNEL = """
from knockon.compute import kernel
from helping import step
@kernel.kernel
def advance(x): return x + step()
"""
PROGRAM = "import using; print(using.advance(1), sum(using.advance.stats.cache_hits.values()))"


def output(folder, program=PROGRAM):
    settings = {**os.environ, "NUMBA_CACHE_DIR": str(folder)}
    program = f"import sys, numba; sys.dont_write_bytecode = True\n{program}"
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


def cache_hits(folder, monkeypatch):
    """Of a kernel that is made anew, as in another process."""
    monkeypatch.setattr(cache, "kernel_folder", lambda setting: folder)
    compiled = kernel(plus_one)
    assert compiled(1) == 2
    return sum(compiled.stats.cache_hits.values())


def plus_one(x):
    return x + 1


def flipped(data):
    middle = len(data) // 3
    return data[:middle] + bytes([data[middle] ^ 255]) + data[middle + 1 :]


@pytest.mark.parametrize("file", ["*.nbi", "*.nbc", "sha256"])
@pytest.mark.parametrize("spoil", [lambda data: b"", lambda data: data[:40], flipped])
def test_a_damaged_file_is_compiled_again(tmp_path, monkeypatch, file, spoil):
    assert cache_hits(tmp_path, monkeypatch) == 0
    (path,) = tmp_path.rglob(file)
    path.write_bytes(spoil(path.read_bytes()))
    assert [cache_hits(tmp_path, monkeypatch) for _ in range(2)] == [0, 1]


def test_no_cache_is_needed(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("so no folder can be made here")
    assert [cache_hits(tmp_path / "file", monkeypatch) for _ in range(2)] == [0, 0]


COUNTING = """
import numpy as np
from knockon.compute.kernel import lean_kernel, subroutine
@subroutine
def first(values): return values[0]
@lean_kernel
def second(values): return first(values[1:])
print(second(np.arange(3)))
"""


def test_numbas_private_option_works_today_and_is_not_needed(tmp_path):
    @lean_kernel
    def allocating():
        return np.empty(3).size

    # If this fails, Numba has dropped the option: see what that costs in speed.
    with pytest.raises(Exception, match="No implementation"):
        allocating()
    (tmp_path / "counting.py").write_text(COUNTING)
    without = (
        "from numba.core import cpu; del cpu.CPUTargetOptions.__mro__[1]._nrt; import counting"
    )
    assert output(tmp_path, without)[0] == b"1"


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


def test_a_kernel_that_another_is_compiling_is_waited_for_but_not_for_ever(tmp_path, monkeypatch):
    assert cache_hits(tmp_path, monkeypatch) == 0
    (seal,) = tmp_path.rglob("sha256")
    sealed, waits = seal.read_bytes(), []
    with lock.after_others(seal.parent, 0):
        seal.unlink()
        monkeypatch.setattr(cache, "_PATIENCE", 0.5)
        monkeypatch.setattr(lock.time, "sleep", lambda s: waits.append(seal.write_bytes(sealed)))
        assert cache_hits(tmp_path, monkeypatch) == 1
    assert waits and not list(tmp_path.rglob(lock.LOCK))


@pytest.mark.parametrize(("has_kernels", "cores", "count"), [(0, 2, 1), (1, 2, 0), (0, 1, 0)])
def test_a_second_process_helps_the_first_run_and_ends_with_it(
    has_kernels, cores, count, tmp_path, monkeypatch
):
    started, popen = [], subprocess.Popen
    (tmp_path / "kernels" / ("a kernel" * has_kernels)).mkdir(parents=True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compile_ahead, "available_cores", lambda: cores)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    with compile_ahead.compiling_ahead(True):
        pass
    assert [each.returncode for each in started] == [0] * count


def test_the_tiny_study_runs():
    program = (
        "from knockon.cli.compile_ahead import run_tiny_study; run_tiny_study(); print('done')"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdin=PIPE, stdout=PIPE) as process:
        assert process.stdout.read().strip() == b"done"
