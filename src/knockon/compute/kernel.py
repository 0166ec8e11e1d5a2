"""The one way to compile a kernel, so that options and caching are set in one place."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel, int() keeps a narrow integer narrow. This widens it, and type checkers see an int.
int64 = cast(Callable[[Any], int], np.int64)

# Fused multiply-add is the only liberty taken: other fastmath flags reorder sums and break NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_PACKAGE = Path(__file__).resolve().parents[1]


def helper(function: Function) -> Function:
    """A small function for use inside kernels only; it is compiled into its callers."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(_note_source(function)))


def kernel(function: Function) -> Function:
    """A function that Python calls. It runs without the GIL and is cached on disk."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates and returns no arrays, and so skips costly reference counting."""
    return _cached(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """A large part of a lean kernel: compiled once and called, not copied into its callers."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(_note_source(function)))


def _cached(function: Function, **options: bool) -> Function:
    compiled = numba.njit(**_OPTIONS, **options, no_cfunc_wrapper=True)(_note_source(function))
    folder = _cache_folder()
    if folder is not None:
        before, numba.config.CACHE_DIR = (
            numba.config.CACHE_DIR,
            str(folder / _fingerprint(function)),
        )
        try:
            compiled.enable_caching()
        except (RuntimeError, OSError):
            pass  # nowhere to write: the kernel is compiled on each run instead
        finally:
            numba.config.CACHE_DIR = before
    return cast(Function, compiled)


_sources: dict[str, set[str]] = {}  # module -> the modules with compiled code that it draws on


def _note_source(function: Function) -> Function:
    used = _sources.setdefault(function.__module__, {function.__module__})
    for value in list(function.__globals__.values()):
        home = getattr(value, "__name__" if isinstance(value, type(sys)) else "__module__", None)
        if isinstance(home, str) and home != function.__module__:
            used |= _sources.get(home, set())
    return function


def _fingerprint(function: Callable[..., Any]) -> str:
    """Numba's cache misses changes to helpers in other files, so their text goes into its path."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for module in sorted({__name__, *_sources[function.__module__]}):
        digest.update(_source_text(module))
    return digest.hexdigest()[:16]


@cache
def _source_text(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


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
