"""Spell Python values as keys, each on its own: no value changes how another is spelled."""

import datetime
import reprlib
import sys
import uuid
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from grayalp._arrays import to_arrow
from grayalp._keys import binary, floats

# `pa.array` imports pandas, which is too slow to be worth it for fewer values than this.
_FEW = 4096
_ARROW_TYPES = {
    str: pa.large_string(),
    bytes: pa.large_binary(),
    int: pa.int64(),
    bool: pa.bool_(),
    datetime.date: pa.date32(),
}


class UnspellableError(Exception):
    """A value that cannot be a key. The message completes a sentence that names the value."""


def spell_value(value: object) -> bytes | None:
    """The bytes of one key, or None for a missing value."""
    if isinstance(value, str):
        try:
            return value.encode("utf-8", "surrogateescape")
        except UnicodeEncodeError:
            raise UnspellableError(
                "holds half of a surrogate pair, so it is not valid text"
            ) from None
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if is_missing(value):
        return None
    if isinstance(value, np.datetime64 | pa.Scalar):
        return _spell_scalar(value)
    return _printed(value).encode()


def is_missing(value: object) -> bool:
    """Whether a value is None, NaN, or pandas' NA or NaT."""
    if isinstance(value, float | np.floating):
        return bool(np.isnan(value))
    pandas = sys.modules.get("pandas")
    return value is None or any(value is getattr(pandas, name, None) for name in ("NA", "NaT"))


def _printed(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64):
        return format(Decimal(int(value)), "f")  # str() refuses very long integers.
    if isinstance(value, Decimal) and value.is_finite():
        return format(value if value else value.copy_abs(), "f")
    if isinstance(value, datetime.datetime) and value.utcoffset() is not None:
        return value.astimezone(datetime.UTC).isoformat()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, uuid.UUID):
        return str(value)
    if hasattr(value, "to_utc_datetime"):  # Beam's Timestamp
        return _printed(value.to_utc_datetime().replace(tzinfo=datetime.UTC))
    if isinstance(value, float | np.floating):
        if not floats.is_exact(np.asarray(value)):
            raise UnspellableError(floats.REFUSAL)
        return str(int(value))
    if isinstance(value, getattr(sys.modules.get("pandas"), "Period", ())):
        return str(value)
    raise UnspellableError(
        f"is a {type(value).__name__}. Give text, bytes, an integer, a decimal, a boolean or a date"
    )


def _spell_scalar(value: Any) -> bytes | None:
    from grayalp._keys.columns import refusal, spell_column

    if isinstance(value, pa.Scalar) and pa.types.is_floating(value.type):
        return spell_value(np.dtype(f"float{value.type.bit_width}").type(value.as_py()))
    column = pa.repeat(value, 1) if isinstance(value, pa.Scalar) else from_datetimes(value[None])
    if reason := refusal(column.type):
        raise UnspellableError(reason)
    spelled: bytes | None = spell_column(column)[0].as_py()
    return spelled


def from_datetimes(values: Any) -> pa.Array:
    """numpy datetimes in Arrow, which lacks some of their units."""
    unit = np.datetime_data(values.dtype)[0]
    nearest = {"Y": "D", "M": "D", "W": "D", "h": "s", "m": "s", "generic": "s"}.get(unit, unit)
    if nearest not in ("D", "s", "ms", "us"):
        nearest = "ns"
    ticks = values.astype(f"datetime64[{nearest}]").view(np.int64)
    if nearest == "D":
        return binary.with_nulls(to_arrow(ticks.astype(np.int32)), np.isnat(values)).view(
            pa.date32()
        )
    return binary.with_nulls(to_arrow(ticks), np.isnat(values)).view(pa.timestamp(nearest))


def _without_pandas(values: Sequence[Any], kind: type) -> pa.Array:
    """What `pa.array` gives for integers, booleans or dates."""
    if kind is datetime.date:
        return from_datetimes(np.array(values, "datetime64[D]"))
    numbers = np.array([value or 0 for value in values], np.int64)
    array = binary.from_mask(numbers > 0) if kind is bool else to_arrow(numbers)
    return binary.with_nulls(array, np.array([value is None for value in values]))


def to_column(values: Sequence[object]) -> tuple[pa.Array, dict[int, str]]:
    """An array that `spell_column` takes, and the reason for each value that cannot be a key.

    Values of one simple type keep it. Others are spelled here, and a refused one becomes null.
    """
    kinds = set(map(type, values)) - {type(None)}
    kind = kinds.pop() if len(kinds) == 1 else None
    try:
        if kind in _ARROW_TYPES and len(values) > _FEW:
            return pa.array(values, _ARROW_TYPES[kind]), {}
        if kind in (int, bool, datetime.date):
            return _without_pandas(values, kind), {}
    except (UnicodeEncodeError, OverflowError):
        pass  # An undecodable byte, or an integer past 64 bits.
    spelled: list[bytes | None] = []
    refused = {}
    for position, value in enumerate(values):
        try:
            spelled.append(spell_value(value))
        except UnspellableError as error:
            spelled.append(None)
            refused[position] = f"{reprlib.repr(value)} {error}"
    column = binary.from_bytes(spelled)
    return (column if kind is bytes else binary.as_text(column)), refused
