"""How one release spells its keys, and the fast way to spell a single plain key."""

import re
from dataclasses import dataclass

from grayalp._keys import compound
from grayalp._keys.normalize import normalize_value

ANSWER_COLUMNS = ("estimate", "low", "high")
# What every key looks like in a column of each declared type. `casefold` lowers the T.
FORMS = {
    "date": re.compile(rb"-?\d{4,}-\d\d-\d\d"),
    "timestamp": re.compile(rb"-?\d{4,}-\d\d-\d\d[Tt]\d\d:\d\d:\d\d(\.\d{6}|\.\d{9})?(\+00:00)?"),
}


@dataclass(frozen=True)
class Spelling:
    """All that a lookup must know to turn a key into the bytes that the build counted."""

    columns: tuple[str, ...]
    """The names of the key's columns. There are none if the input was a list of lines."""
    normalize: tuple[str, ...]
    types: tuple[str, ...] = ()
    """For each column "date", "timestamp" or "". Empty if the release records no types."""

    @property
    def parts(self) -> int:
        return len(self.columns) or 1


def key_headers(columns: tuple[str, ...]) -> list[str]:
    """The names of the key's columns in a table of answers.

    A simple key is `key`. A compound key keeps its names, unless one of them would be repeated.
    """
    if len(columns) < 2:
        return ["key"]
    if len({*columns, *ANSWER_COLUMNS}) == len(columns) + len(ANSWER_COLUMNS):
        return list(columns)
    return [f"key_{number}" for number in range(1, len(columns) + 1)]


def spell_one(key: object, spelling: Spelling) -> bytes | None:
    """The bytes of a str, bytes or int, or of a tuple of them, as `from_python` would give them.

    A missing key is b"". None means that the key is of another kind, or deserves an error or a
    warning, so the caller must use `from_python`.
    """
    parts, types = len(spelling.columns), spelling.types
    if parts < 2:
        return _spell_part(key, spelling.normalize, types[0] if types else "")
    if type(key) is not tuple or len(key) != parts:
        return None
    spelled = []
    for at, value in enumerate(key):
        part = _spell_part(value, spelling.normalize, types[at] if types else "")
        if part is None:
            return None
        spelled.append(part)
    return compound.join_one(spelled) if all(spelled) else b""


def _spell_part(value: object, normalize: tuple[str, ...], declared: str) -> bytes | None:
    try:
        if type(value) is str:
            spelled = value.encode("utf-8", "surrogateescape")
        elif type(value) is int:
            spelled = b"%d" % value
        elif type(value) is bytes:
            spelled = value
        else:
            return b"" if value is None else None
    except ValueError:  # Half of a surrogate pair, or an integer of thousands of digits.
        return None
    if normalize:
        spelled = normalize_value(spelled, normalize)
    if declared in FORMS and spelled and not FORMS[declared].fullmatch(spelled):
        return None
    return spelled
