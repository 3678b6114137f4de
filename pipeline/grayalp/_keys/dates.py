"""Keys to look up in a column of dates or timestamps, which analysts hold in several forms."""

import pyarrow as pa
import pyarrow.compute as pc

from grayalp._keys import binary
from grayalp._keys.spelling import FORMS

_DAY = r"^(-?\d{4,}-\d\d-\d\d)"
_MIDNIGHT = _DAY + r"[T ]00:00:00(\+00:00)?$"
_EXAMPLES = {
    "date": "2024-03-01",
    "timestamp": "2024-03-01T00:00:00, followed by +00:00 if the column had a time zone",
}


def as_declared(keys: pa.Array, declared: str) -> pa.Array:
    """Respell the keys that clearly stand for a value of the declared type."""
    if declared == "date":
        return pc.replace_substring_regex(keys, _MIDNIGHT, r"\1")
    return pc.replace_substring_regex(keys, _DAY + " ", r"\1T")


def misfit_warning(keys: pa.Array, declared: str, column: str) -> str | None:
    """A warning if some keys cannot occur in a column of the declared type."""
    fits = pc.match_substring_regex(keys, f"^({FORMS[declared].pattern.decode()})?$")
    if not fits.false_count:
        return None
    example = binary.large(keys).filter(pc.invert(fits))[0].as_py()[:60].decode(errors="replace")
    return (
        f"This release's key column {column!r} holds {declared}s, and {example!r} is not one, so "
        f"it reads as absent. A {declared} is spelled like {_EXAMPLES[declared]}."
    )


def midnight_warning(keys: pa.Array) -> str | None:
    """A warning for timestamps that look like days, where the release declares no type."""
    midnight = pc.match_substring_regex(keys, _MIDNIGHT)
    if midnight.false_count or not midnight.true_count:
        return None
    return (
        "The keys are timestamps at midnight, which are spelled like 2024-03-01T00:00:00. If the "
        "release counts days spelled like 2024-03-01, they read as absent: give dates instead, as "
        "with .date in pandas. If it does count timestamps, give them as text to stop this warning."
    )
