"""How an option is declared. Its flag, its help and the check of its value follow from that."""

import difflib
import numbers
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from grayalp._errors import UsageError

# A `list` has commas between its items and grows when given again. `many` has one item each time.
Kind = Literal["text", "number", "whole", "switch", "path", "list", "many"]
# `table` options also describe the key file of `query`, and `plan` also takes `noise` and
# `shaping` options.
Group = Literal["noise", "table", "records", "shaping", "publishing"]


@dataclass(frozen=True)
class Option:
    group: Group
    kind: Kind
    value: str  # What stands for the value in the help, as in `--epsilon E`.
    help: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()  # For a number, the words that may take its place.
    name: str = ""


def option(default: Any, group: Group, kind: Kind, value: str, text: str, **checks: Any) -> Any:
    """A field of a dataclass of options. `checks` are its `limits` or its `choices`."""
    return field(default=default, metadata={"option": Option(group, kind, value, text, **checks)})


def options_of(settings: Any) -> list[Option]:
    return [replace(each.metadata["option"], name=each.name) for each in fields(settings)]


def check_values(settings: Any) -> None:
    """Check the declared kind, limits and choices of each option that is set."""
    for declared in options_of(settings):
        value, name = getattr(settings, declared.name), flag(declared.name)
        if value is None or (isinstance(value, str) and value in declared.choices):
            continue
        if declared.limits:
            kind = int if declared.kind == "whole" else float
            other = "".join(f", or {word}" for word in declared.choices)
            value = in_range(value, name, kind, *declared.limits, other)
        elif declared.choices:
            check_choice(value, name, declared.choices)
        elif declared.kind == "switch" and not isinstance(value, bool):
            raise UsageError(f"{name} is {value!r}; it must be true or false.")
        elif declared.kind == "path":
            value = as_path(value, name)
        object.__setattr__(settings, declared.name, value)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_choice(value: object, name: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise UsageError(f"{name} is {value!r}; choose from {', '.join(choices)}.")


def in_range(value: Any, name: str, kind: type, low: float, high: float, other: str = "") -> Any:
    """`value` as an int or a float, if it is a number of that kind from `low` to `high`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and low <= value <= high and (kind is float or value == int(value)):
        return kind(value)
    what = f"a number from {low:g} to {high:g}"
    if kind is int:
        what = f"a whole number from {low:,} to {high:,}"
    if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", value):
        other += ". Quotes make it text, so write it without them"
    raise UsageError(f"{name} is {value!r}; it must be {what}{other}.")


def as_path(value: Any, name: str) -> str:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str) or not path or "\0" in path:
        raise UsageError(f"{name} is {value!r}; it must be a path.")
    return path


def refuse_unknown(given: Iterable[str], known: list[str], where: str = "") -> None:
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(name[:100], known, n=1, cutoff=0)[0]
            raise UsageError(f"{where}there is no option {name!r}. Did you mean {nearest!r}?")
