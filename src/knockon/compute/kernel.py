"""The one way to compile a kernel, so that options and caching are set in one place.

Numba freezes the globals that a kernel reads, and copies in the helpers that it calls, yet its own
cache looks at the kernel's file alone. So the cache here is keyed by a fingerprint, which follows
every name in the bytecode to its value.
"""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, NullCache
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel, int() keeps a narrow integer narrow. This widens it, and type checkers see an int.
int64 = cast(Callable[[Any], int], np.int64)

# Fused multiply-add is the only liberty taken: other fastmath flags reorder sums and break NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = {"llvmlite": llvmlite, "numba": numba, "numpy": np}  # their versions stand for them
_NOT_FOLLOWED = {*_LIBRARIES, *sys.stdlib_module_names}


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


def fingerprint(kernel: Any, signature: Any) -> str:
    """A digest of all that goes into a kernel's machine code."""
    versions = [sys.version, *(library.__version__ for library in _LIBRARIES.values())]
    digest = hashlib.sha256()
    for part in _parts([versions, numba.config.BOUNDSCHECK, kernel, signature], (), set()):
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else part.encode()).digest())
    return digest.hexdigest()[:16]


def _parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str | bytes]:
    """`names` are those in the code that reads the value: it may take any of them from a module."""
    if isinstance(value, np.ndarray):
        yield from (repr((value.dtype, value.shape)), value.tobytes())
        return
    if isinstance(value, FunctionType | ModuleType | type):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        yield f"{home} {value.__name__}"
        visit = value, () if isinstance(value, FunctionType) else names
        if home.partition(".")[0] in _NOT_FOLLOWED or visit in seen:
            return
        seen.add(visit)
    if isinstance(value, FunctionType):
        names = tuple(_names(value.__code__))
    label, inner = _contents(value, names)
    yield f"{label} {len(inner)}"
    for each in inner:
        yield from _parts(each, names, seen)


def _contents(value: Any, names: tuple[str, ...]) -> tuple[str, list[Any]]:
    """What a value says for itself, and the further values that it stands on."""
    if is_jitted(value):
        return "compiled", [value.targetoptions, value.py_func]
    if hasattr(value, "_defn"):
        return "intrinsic", [value._defn]
    if isinstance(value, FunctionType):
        read = [value.__globals__[name] for name in names if name in value.__globals__]
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return "function", [value.__code__, value.__defaults__, read, closure]
    if isinstance(value, CodeType):
        return value.co_code.hex(), [value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, EnumMeta):
        return "enumeration", list(map(repr, value.__members__.values()))
    if isinstance(value, ModuleType | type):
        layout = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
        return repr(layout), [vars(value)[name] for name in names if name in vars(value)]
    if isinstance(value, numba.types.BaseTuple):  # an argument: the order of its fields counts
        return repr(getattr(value, "fields", None)), list(value.types)
    if isinstance(value, dict):
        return "dictionary", list(value.items())
    if isinstance(value, set | frozenset):
        return "set", sorted(value, key=repr)
    if isinstance(value, tuple | list):
        return repr(getattr(value, "_fields", None)), list(value)
    return repr(value), []


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
