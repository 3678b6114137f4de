"""Each mechanism has a folder here, named as in `--mechanism`. Nothing outside tells them apart.

Its `build.py` has a `Builder`: the noise, which lives in `_privacy`, and the rows, footer fields
and forecast. Its `read.py` has a `Reader`: the estimates. A lookup imports only the second.
"""

from functools import lru_cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from grayalp._format.footer import Footer
from grayalp._mechanisms.reader import Reader
from grayalp._options.settings import Settings

if TYPE_CHECKING:
    from grayalp._mechanisms.builder import Builder

# The mechanisms that a file of each format version may name. A released line never changes.
_BY_VERSION = {1: ("projection", "threshold"), 2: ("laplace",)}
MOST_ACCURATE = "laplace"


def builder_class(settings: Settings) -> "type[Builder]":
    found: type[Builder] = import_module(f"{__name__}.{settings.mechanism}.build").Builder
    return found


@lru_cache(maxsize=16)
def builder_for(settings: Settings, bound: int) -> "Builder":
    return builder_class(settings)(settings, bound)


def reader_for(footer: Footer) -> Reader[Any]:
    """Raises ValueError, TypeError or LookupError if the mechanism's fields are not valid."""
    if footer.mechanism not in _BY_VERSION[footer.format_version]:
        raise ValueError("an unknown mechanism")
    found: Reader[Any] = import_module(f"{__name__}.{footer.mechanism}.read").Reader(footer)
    return found
