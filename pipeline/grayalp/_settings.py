"""The one validated set of options behind the command line, the config file and the Python API."""

import difflib
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from grayalp._errors import UsageError
from grayalp._input_options import InputOptions

EPSILON_RANGE = (0.001, 50.0)
DELTA_RANGE = (1e-20, 0.01)
LOAD_RANGE = (0.001, 0.1)  # Past this, collisions push the decoder toward gross errors.
MAX_COUNT = 10**12
MAX_BOUND = 10**6
MAX_SHARDS = 1 << 14
CHOICES = {
    "code": ("expander", "polar", "unary"),
    "construction": ("linear", "general"),
    "mechanism": ("projection", "threshold"),
}


@dataclass(frozen=True, kw_only=True)
class Settings(InputOptions):
    """Every option of a build but its inputs and output. docs/reference.md describes each."""

    epsilon: float
    max_contributions: int | Literal["auto"] | None = None
    max_per_key: int | None = None
    max_count: int = 10**9
    code: str = "expander"
    construction: str = "linear"
    mechanism: str = "projection"
    top_keys: bool = False
    delta: float | None = None
    ledger: str | None = None
    budget: float | None = None
    load: float = 0.03
    shards: int = 64
    staging: str | None = None
    overwrite: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """From keyword options, of which None means not given."""
        refuse_unknown(options, [field.name for field in fields(cls)])
        given = {name: value for name, value in options.items() if value is not None}
        if "epsilon" not in given:
            raise UsageError(
                "--epsilon is required: it is the whole privacy cost of the release. "
                "`grayalp plan` shows the error that each value gives."
            )
        return cls(**given)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_values()
        self._check_combination()

    def _check_values(self) -> None:
        self._number("epsilon", float, *EPSILON_RANGE)
        self._number("delta", float, *DELTA_RANGE)
        self._number("load", float, *LOAD_RANGE)
        self._number("budget", float, EPSILON_RANGE[0], 1e6)
        self._number("max_count", int, 1, MAX_COUNT)
        self._number("max_per_key", int, 1, MAX_BOUND)
        self._number("shards", int, 1, MAX_SHARDS)
        if self.max_contributions != "auto":
            self._number("max_contributions", int, 1, MAX_BOUND, ", or auto")
        for name, allowed in CHOICES.items():
            if (value := getattr(self, name)) not in allowed:
                raise UsageError(f"{flag(name)} is {value!r}; choose from {', '.join(allowed)}.")
        for name in ("top_keys", "overwrite"):
            if not isinstance(value := getattr(self, name), bool):
                raise UsageError(f"{flag(name)} is {value!r}; it must be true or false.")
        for name in ("ledger", "staging"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_path(value, flag(name)))

    def _number(self, name: str, kind: type, low: float, high: float, other: str = "") -> None:
        if (value := getattr(self, name)) is not None:
            object.__setattr__(self, name, in_range(value, flag(name), kind, low, high, other))

    def _check_combination(self) -> None:
        if self.privacy_unit is None:
            for name in ("max_contributions", "max_per_key"):
                if getattr(self, name) is not None:
                    raise UsageError(
                        f"{flag(name)} bounds each privacy unit, but none is named, so it would "
                        "protect nobody. Add --privacy-unit COLUMN."
                    )
        elif self.max_contributions is None:
            raise UsageError(
                "--privacy-unit needs a bound on each unit's records over all keys together. "
                "Add --max-contributions N, or auto."
            )
        if self.top_keys and self.delta is None:
            raise UsageError(
                "--top-keys publishes names, which pure ε cannot cover. Add --delta D, far below "
                "one over the number of people, such as 1e-9."
            )
        if self.delta is not None and not self.top_keys:
            raise UsageError("--delta is spent only on names. Add --top-keys, or drop --delta.")
        if (self.ledger is None) != (self.budget is None):
            raise UsageError(
                "--ledger FILE and --budget E go together: the file records what has been spent "
                "of the budget. Give both, or neither."
            )
        if self.code == "unary" and self.construction != "linear":
            raise UsageError("--code unary has no construction to choose. Drop --construction.")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def in_range(value: Any, name: str, kind: type, low: float, high: float, other: str = "") -> Any:
    """`value` as an int or a float, if it is a number of that kind from `low` to `high`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and low <= value <= high and (kind is float or value == int(value)):
        return kind(value)
    what = f"a number from {low:g} to {high:g}"
    if kind is int:
        what = f"a whole number from {low:,} to {high:,}"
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
