"""Values from a stranger's JSON. Each function raises TypeError or ValueError for a wrong one."""

from typing import Any, TypeVar

T = TypeVar("T")


def typed(value: Any, kind: type[T]) -> T:
    if type(value) is not kind:
        raise TypeError(f"{type(value).__name__} in place of {kind.__name__}")
    return value


def text(value: Any) -> str:
    return typed(value, str).encode().decode()  # JSON can spell a lone surrogate; Arrow cannot.


def items(value: Any, shortest: int, longest: int) -> list[Any]:
    integer(len(typed(value, list)), shortest, longest)
    return list(value)


def integer(value: Any, low: int, high: int) -> int:
    if not low <= typed(value, int) <= high:
        raise ValueError(f"a size or number outside {low} to {high}")
    return int(value)


def optional(value: Any, high: int) -> int | None:
    return None if value is None else integer(value, 1, high)


def number(value: Any, low: float, high: float) -> float:
    if type(value) not in (int, float) or not low <= value <= high:
        raise ValueError(f"a number outside {low} to {high}")
    return float(value)
