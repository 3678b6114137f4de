"""A Gray code as JSON data. docs/codes.md describes it, under "Stored definition"."""

import re
from typing import Any, NamedTuple

from robustgray._bits import checked_choice, checked_integer
from robustgray._inner import MAX_LENGTH, MAX_ROWS
from robustgray._linear_path import stride_weights

VERSION = 1
CONSTRUCTIONS = ("linear", "general")
FAMILIES = ("expander", "polar", "repetition", "linear")
MAX_VALUE = 1 << 60  # Leaves int64 room for the end of the last segment.
MAX_UNARY = 1 << 20  # A word is then 128 KiB.


class Definition(NamedTuple):
    """A checked definition. A unary code has only the first two fields."""

    inner: str
    max_value: int
    construction: str = ""
    inner_length: int = 0
    distance: int = 0
    generator: tuple[int, ...] = ()

    def to_json(self) -> dict[str, Any]:
        if self.inner == "unary":
            return {"version": VERSION, "inner": self.inner, "max_value": self.max_value}
        rows = [f"{row:x}" for row in self.generator]
        return {"version": VERSION, **self._asdict(), "generator": rows}


def parse(data: object) -> Definition:
    """Check every type and size. The code itself checks its rank, and that it holds max_value."""
    if not isinstance(data, dict):
        raise ValueError(f"it must be a JSON object, not {type(data).__name__}")
    version = checked_integer(data.get("version"), "version", 1, 1 << 30)
    if version != VERSION:
        raise ValueError(
            f"it has version {version}, but only {VERSION} is known. Upgrade robustgray"
        )
    inner = checked_choice(data.get("inner"), "inner", (*FAMILIES, "unary"))
    fields = Definition._fields[:2] if inner == "unary" else Definition._fields
    if set(data) != {"version", *fields}:
        raise ValueError(f"its fields must be exactly version, {', '.join(fields)}")
    if inner == "unary":
        return Definition(inner, checked_integer(data["max_value"], "max_value", 1, MAX_UNARY))
    length = checked_integer(data["inner_length"], "inner_length", 1, MAX_LENGTH)
    rows = _generator(data["generator"], length)
    # Ignore a row of zeros here: the check of the rank gives a clearer error for it.
    weights = [row.bit_count() for row in rows] + stride_weights(rows)
    lightest = min(filter(None, weights), default=length)
    return Definition(
        inner,
        checked_integer(data["max_value"], "max_value", 1, MAX_VALUE),
        checked_choice(data["construction"], "construction", CONSTRUCTIONS),
        length,
        checked_integer(data["distance"], "distance", 1, lightest),
        tuple(rows),
    )


def _generator(texts: object, length: int) -> list[int]:
    if not isinstance(texts, list) or not 1 <= len(texts) <= MAX_ROWS:
        raise ValueError(f"generator must be a list of 1 to {MAX_ROWS} rows")
    digits = re.compile(f"[0-9a-f]{{1,{-(-length // 4)}}}")
    for index, text in enumerate(texts):
        if not isinstance(text, str) or not digits.fullmatch(text) or int(text, 16) >> length:
            raise ValueError(f"generator row {index} must be {length} bits in lower-case hex")
    return [int(text, 16) for text in texts]
