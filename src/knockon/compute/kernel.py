"""The one way to compile a kernel, so that options and caching are set in one place."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from knockon.compute.cache import keep_on_disk
from knockon.system import signals
from knockon.system.stack import with_room

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel, int() keeps a narrow integer narrow. This widens it, and type checkers see an int.
int64 = cast(Callable[[Any], int], np.int64)


def _if_known(**options: bool) -> dict[str, bool]:
    """Options that Numba does not promise to keep. They change speed alone, and never a figure."""
    try:
        known = numba.core.cpu.CPUTargetOptions
    except AttributeError:
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


# Fused multiply-add is the only liberty taken: other fastmath flags reorder sums and break NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS |= _if_known(no_cfunc_wrapper=True)
_INNER = _if_known(no_cpython_wrapper=True)
_UNCOUNTED = _if_known(_nrt=False)


def helper(function: Function) -> Function:
    """A small function for use inside kernels only; it is compiled into its callers."""
    return cast(Function, numba.njit(**_OPTIONS, **_INNER, forceinline=True)(function))


def kernel(function: Function) -> Function:
    """A function that Python calls. It runs without the GIL and is cached on disk."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates and returns no arrays, and so skips costly reference counting."""
    return _cached(function, **_UNCOUNTED)


def subroutine(function: Function) -> Function:
    """A large part of a lean kernel: compiled once and called, not copied into its callers."""
    return cast(Function, numba.njit(**_OPTIONS, **_INNER, **_UNCOUNTED)(function))


def _cached(function: Function, **options: bool) -> Function:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:
        compiled.compile = _interruptible(compiled.compile)
        keep_on_disk(compiled)
    return cast(Function, compiled)


def _interruptible(compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A KeyboardInterrupt inside a callback of LLVM is lost, so it waits for the next pass."""

    def watched(signature: Any) -> Any:
        with (
            signals.held() as let_through,
            event.install_listener("numba:run_pass", _BeforeEachPass(let_through)),
        ):
            return with_room(lambda: compile(signature))

    return watched


class _BeforeEachPass(event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], None]) -> None:
        self._call = call

    def on_start(self, started: object) -> None:
        self._call()

    def on_end(self, ended: object) -> None:
        pass
