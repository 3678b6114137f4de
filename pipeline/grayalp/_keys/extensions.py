"""Arrow's extension types, whose stored values are not the values that users see.

Arrow knows pandas' types only in a process that has loaded them. Elsewhere it hands out the stored
values, and names the type in the field's metadata. So the functions here take fields, not types.
"""

import json
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from grayalp._arrays import to_numpy
from grayalp._keys import binary

_SPELLED = ("arrow.uuid", "arrow.json")  # `spell_column` takes these as they are.
# A period is stored as the number of days, months, quarters or years since 1970.
_PERIODS: dict[str, Callable[[int], str]] = {
    "M": lambda months: f"{1970 + months // 12}-{months % 12 + 1:02}",
    "Q-DEC": lambda quarters: f"{1970 + quarters // 4}Q{quarters % 4 + 1}",
    "Y-DEC": lambda years: f"{1970 + years}",
    "A-DEC": lambda years: f"{1970 + years}",
}


def refusal(field: pa.Field) -> str | None:
    """Why this field, or one inside it, cannot be read, with the remedy. None if it can."""
    if _frequency(field) in ("D", *_PERIODS):
        return None
    if name := _unknown_name(field):
        remedy = "with .astype(str)" if name.startswith("pandas.") else "where it is written"
        return (
            f"has the type {name}, whose stored values are not those that you see. "
            f"Convert it to text {remedy}"
        )
    return None


def shown_type(field: pa.Field) -> pa.DataType:
    """The type of what `shown` returns."""
    frequency = _frequency(field)
    return field.type if not frequency else pa.date32() if frequency == "D" else pa.large_string()


def shown(column: pa.Array, field: pa.Field) -> pa.Array:
    """Periods as pandas prints them, and any other column as it is."""
    frequency = _frequency(field)
    if not frequency:
        return column
    stored = getattr(column, "storage", column)
    if frequency == "D":
        return stored.cast(pa.int32()).view(pa.date32())
    distinct = stored.dictionary_encode()
    numbers = to_numpy(distinct.dictionary, np.int64).tolist()
    texts = binary.from_bytes([_PERIODS[frequency](number).encode() for number in numbers])
    return texts.view(pa.large_string()).take(distinct.indices)


def name_of(field: pa.Field) -> str:
    """The name of a field's extension type, or "" if it has a plain type."""
    unloaded = (field.metadata or {}).get(b"ARROW:extension:name", b"")
    return str(getattr(field.type, "extension_name", unloaded.decode(errors="replace")))


def _unknown_name(field: pa.Field) -> str | None:
    if name := name_of(field):
        return None if name in _SPELLED else name
    if pa.types.is_dictionary(field.type):
        return _unknown_name(pa.field("", field.type.value_type))
    inner = (_unknown_name(field.type.field(at)) for at in range(field.type.num_fields))
    return next(filter(None, inner), None)


def _frequency(field: pa.Field) -> str | None:
    """The frequency of a pandas period, or None for any other field."""
    if (
        name_of(field) != "pandas.period"
        or getattr(field.type, "storage_type", field.type) != pa.int64()
    ):
        return None
    if isinstance(field.type, pa.BaseExtensionType):
        return str(field.type.freq)
    try:
        return str(json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"])
    except (ValueError, LookupError, TypeError):
        return None
