"""Match the names that a user gives to the columns of a table."""

import unicodedata
from collections.abc import Sequence

from grayalp._errors import UsageError
from grayalp._keys.spelling import Spelling, key_headers


def fitting(name: str, names: Sequence[str]) -> list[int]:
    """The columns of that name; if there is none, those that differ only in case and spacing."""
    exact = [at for at, other in enumerate(names) if other == name]
    loose = _loose(name)
    return exact or [at for at, other in enumerate(names) if _loose(other) == loose]


def _loose(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def key_positions(names: Sequence[str], spelling: Spelling) -> list[int]:
    """Which column of a table of keys holds each part: by name, and else by position."""
    headers = key_headers(spelling.columns)
    choices = [spelling.columns or headers, headers]
    exact = [wanted for wanted in choices if all(names.count(name) == 1 for name in wanted)]
    for wanted in [*exact, *choices]:
        if len(found := _named_parts(wanted, names)) == spelling.parts:
            return list(found.values())
    key = list(spelling.columns) or "one column"
    problem = f"the table has the columns {list(names)}, and this release's key is {key}."
    if len(names) != spelling.parts:
        raise UsageError(f"{problem} Give just the key's columns.")
    found = _named_parts(spelling.columns, names)
    others = [at for at in range(len(names)) if at not in found.values()]
    if len(others) > 1 and any(part != at for part, at in found.items()):
        raise UsageError(
            f"{problem} Some names match, but in other positions, so the order of the rest is "
            "unclear. Rename the columns to those of the key."
        )
    return [found[part] if part in found else others.pop(0) for part in range(spelling.parts)]


def _named_parts(wanted: Sequence[str], names: Sequence[str]) -> dict[int, int]:
    """The column of each part whose name fits one column, which no other part's name fits."""
    fits = [fitting(name, names) for name in wanted]
    return {part: at[0] for part, at in enumerate(fits) if len(at) == 1 and fits.count(at) == 1}
