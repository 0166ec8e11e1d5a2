"""Work arrays that each thread reuses: fresh memory costs more than the kernels that fill it."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_local = threading.local()


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array, valid until this thread asks for the same name again."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory: NDArray[np.uint8] | None = _local.__dict__.get(name)
    if memory is None or len(memory) < size:
        memory = _local.__dict__[name] = _from_line_start(size)
    return np.ndarray(shape, dtype, memory)


def aligned(values: NDArray[Any]) -> NDArray[Any]:
    """A copy of a vector that starts on a cache line."""
    copy = _from_line_start(values.nbytes).view(values.dtype)
    copy[:] = values
    return copy


def _from_line_start(size: int) -> NDArray[np.uint8]:
    """A load that spans two cache lines costs double."""
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size]


def capacity(name: str) -> int:
    """The bytes that this thread already holds under the name."""
    return len(_local.__dict__.get(name, ()))
