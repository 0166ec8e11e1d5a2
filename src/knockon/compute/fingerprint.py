"""The key of a kernel in the cache.

Numba freezes the globals that a kernel reads, and copies in the helpers that it calls, yet its own
cache looks at the kernel's file alone. A fingerprint follows every name in the bytecode to its
value.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

from knockon.compute.lanes import define_operators

_LIBRARIES = {"llvmlite": llvmlite, "numba": numba, "numpy": np}  # their versions stand for them
_NOT_FOLLOWED = {*_LIBRARIES, *sys.stdlib_module_names}


def fingerprint(kernel: Any, signature: Any) -> str:
    """A digest of all that goes into a kernel's machine code."""
    versions = [sys.version, *(library.__version__ for library in _LIBRARIES.values())]
    digest = hashlib.sha256()
    whole = [versions, numba.config.BOUNDSCHECK, define_operators, kernel, signature]
    for part in _parts(whole):
        data = part if isinstance(part, bytes) else part.encode()
        digest.update(len(data).to_bytes(8) + data)
    return digest.hexdigest()[:16]


def _parts(whole: Any) -> Iterator[str | bytes]:
    """With each value go the names in the code that reads it, which may be taken from a module."""
    waiting: list[tuple[Any, tuple[str, ...]]] = [(whole, ())]
    seen = set()
    while waiting:
        value, names = waiting.pop()
        if value is None or type(value) in (str, int, float):
            yield repr(value)
            continue
        if isinstance(value, np.ndarray):
            yield from (repr((value.dtype, value.shape)), value.tobytes())
            continue
        if isinstance(value, FunctionType | ModuleType | type):
            home = value.__name__ if isinstance(value, ModuleType) else value.__module__
            yield f"{home} {value.__name__}"
            visit = value, () if isinstance(value, FunctionType) else names
            if home.partition(".")[0] in _NOT_FOLLOWED or visit in seen:
                continue
            seen.add(visit)
        if isinstance(value, FunctionType):
            names = tuple(_names(value.__code__))
        label, inner = _contents(value, names)
        yield f"{label} {len(inner)}"
        waiting += [(each, names) for each in inner]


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
        return f"{value.co_code.hex()} {value.co_names} {value.co_varnames}", [value.co_consts]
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
