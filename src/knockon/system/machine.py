"""What this machine offers. Importing this loads no numerical library."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from knockon.system.paths import try_writing

_PACKAGE = Path(__file__).resolve().parents[1]


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def kernel_folder(setting: str) -> Path:
    """The first folder that can be written: Numba's setting, the package's, then the user's."""
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    choices = setting, str(_PACKAGE / "__pycache__"), str(Path(user) / "knockon")
    for choice in filter(None, choices):
        with suppress(OSError, RuntimeError):
            folder = Path(choice).expanduser().absolute() / "kernels"
            folder.mkdir(parents=True, exist_ok=True)
            try_writing(folder)
            return folder
    raise OSError("there is nowhere to keep the kernels")


def python_calling(module: str, function: str, *arguments: str) -> list[str]:
    """The command for a second process, which finds the packages that this one does."""
    paths = [str(Path(each).absolute()) for each in sys.path]
    call = f"from {module} import {function}; {function}(*{arguments!a})"
    return [sys.executable, "-c", f"import sys; sys.path[:] = sys.argv[1:]; {call}", *paths]
