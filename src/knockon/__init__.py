"""Credit portfolio losses with contagion.

The names exported here are the public API. Everything in the subpackages is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from knockon.version import VERSION as __version__

if TYPE_CHECKING:
    from knockon.problems import InputError as InputError

# Each name is imported when first used, so that `knockon --help` loads no numerical library.
_HOMES = {
    "InputError": "problems",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'knockon' has no attribute {name!r}")
    return getattr(import_module(f"knockon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
