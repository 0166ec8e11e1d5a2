"""The one way to compile a kernel, so that options and caching are set in one place."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, NullCache

from knockon.compute.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel, int() keeps a narrow integer narrow. This widens it, and type checkers see an int.
int64 = cast(Callable[[Any], int], np.int64)

# Fused multiply-add is the only liberty taken: other fastmath flags reorder sums and break NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_PACKAGE = Path(__file__).resolve().parents[1]


def helper(function: Function) -> Function:
    """A small function for use inside kernels only; it is compiled into its callers."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: Function) -> Function:
    """A function that Python calls. It runs without the GIL and is cached on disk."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates and returns no arrays, and so skips costly reference counting."""
    return _cached(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """A large part of a lean kernel: compiled once and called, not copied into its callers."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def _cached(function: Function, **options: bool) -> Function:
    compiled = numba.njit(**_OPTIONS, **options, no_cfunc_wrapper=True)(function)
    compiled._cache = _KeyedCache(compiled)
    return cast(Function, compiled)


class _KeyedCache(NullCache):  # type: ignore[misc]
    """Numba's cache, in a folder per fingerprint. That is taken at the first call, as Numba takes
    the globals. With nowhere to write, the kernel is compiled on each run."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        return self._of(signature).load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        self._of(signature).save_overload(signature, result)

    def _of(self, signature: Any) -> Any:
        folder, before = _cache_folder(), numba.config.CACHE_DIR
        if folder is None:
            return NullCache()
        numba.config.CACHE_DIR = str(folder / fingerprint(self._compiled, signature))
        try:
            return FunctionCache(self._compiled.py_func)
        except (RuntimeError, OSError):
            return NullCache()
        finally:
            numba.config.CACHE_DIR = before


@cache
def _cache_folder() -> Path | None:
    """The first folder that can be written: Numba's setting, the package's, then the user's."""
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    choices = [numba.config.CACHE_DIR, _PACKAGE / "__pycache__", Path(user) / "knockon"]
    for choice in filter(None, choices):
        try:
            folder = Path(choice).expanduser() / "kernels"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):
            continue
        return folder
    return None


@contextmanager
def on_first_compile(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once if a kernel has to be compiled, rather than loaded from the cache."""
    waiting = [tell]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: object) -> None:
            while waiting:
                waiting.pop()()

        def on_end(self, ended: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
