"""Compiled kernels on disk: Numba's cache, in a folder per fingerprint, sealed against damage.

The cache only saves time. If it is damaged, or cannot be written, or Numba has changed its private
interface, the kernel is compiled again.
"""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from knockon.compute.fingerprint import fingerprint
from knockon.system import progress
from knockon.system.paths import try_writing

_PACKAGE = Path(__file__).resolve().parents[1]
_SEAL = "sha256"
_COMPILING = "Compiling kernels for this machine. This happens once, and takes some seconds."


def keep_on_disk(compiled: Any) -> None:
    with suppress(ImportError):
        from numba.core.caching import FunctionCache, NullCache

        class KeyedCache(_Keyed, NullCache):  # type: ignore[misc]
            pass

        compiled._cache = KeyedCache(compiled, FunctionCache)


class _Keyed:
    """The fingerprint is taken at the first call, as Numba takes the globals."""

    def __init__(self, compiled: Any, numbas: Any) -> None:
        self._compiled, self._numbas = compiled, numbas

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            own, folder = self._open(signature)
            # Machine code with one bad byte may load, and then crash or give wrong numbers.
            seal = folder / _SEAL
            if not seal.exists() or seal.read_bytes() != _digest(folder):
                for file in _files(folder):
                    file.unlink(missing_ok=True)
            elif (found := own.load_overload(signature, context)) is not None:
                return found
        progress.remark(_COMPILING)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            own, folder = self._open(signature)
            own.save_overload(signature, result)
            (folder / _SEAL).write_bytes(_digest(folder))

    def _open(self, signature: Any) -> tuple[Any, Path]:
        before = numba.config.CACHE_DIR
        folder = _cache_folder() / fingerprint(self._compiled, signature)
        for each in (folder, *folder.glob("[!.]*")):  # another user may have made them
            try_writing(each)
        numba.config.CACHE_DIR = str(folder)
        try:
            own = self._numbas(self._compiled.py_func)
        finally:
            numba.config.CACHE_DIR = before
        if not Path(own.cache_path).is_relative_to(folder):
            raise OSError("Numba chose a folder that is not keyed by the fingerprint")
        return own, Path(own.cache_path)


def _files(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.nb[ic]"))


def _digest(folder: Path) -> bytes:
    return b" ".join(hashlib.sha256(f.read_bytes()).hexdigest().encode() for f in _files(folder))


@cache
def _cache_folder() -> Path:
    """The first folder that can be written: Numba's setting, the package's, then the user's."""
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    choices = [numba.config.CACHE_DIR, _PACKAGE / "__pycache__", Path(user) / "knockon"]
    for choice in filter(None, choices):
        with suppress(OSError, RuntimeError):
            folder = Path(choice).expanduser().absolute() / "kernels"
            folder.mkdir(parents=True, exist_ok=True)
            try_writing(folder)
            return folder
    raise OSError("there is nowhere to keep the kernels")
