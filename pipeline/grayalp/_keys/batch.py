"""Keys to look up, from Python, from the shell and from a release.

Arrow's compute module is imported only where it is needed: one lookup from the shell does without.
"""

import csv
import io
import reprlib
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from grayalp._arrays import binary_parts
from grayalp._errors import ReleaseError, UsageError
from grayalp._keys import binary, compound, values
from grayalp._keys.spelling import Spelling, key_headers

_STRING_BYTES = 2**31 - 1


@dataclass(frozen=True)
class KeyBatch:
    spelled: pa.Array
    """binary or large_binary; null where the key, or a part of it, is null or empty."""
    shown: list[pa.Array]
    """The keys as they were given, one array for each part."""
    single: bool = False
    """One key was given, not a collection."""


def from_columns(columns: Sequence[pa.Array], normalize: Sequence[str]) -> KeyBatch:
    """Keys from one array for each part, of types that can be keys."""
    shown = [binary.decoded(column) for column in columns]
    parts = [_spell_part(column, normalize) for column in shown]
    return KeyBatch(compound.join(parts), [_narrow(column) for column in shown])


def _spell_part(column: pa.Array, normalize: Sequence[str]) -> pa.Array:
    if column.type in (pa.large_string(), pa.large_binary()):
        part = column.view(pa.large_binary())
    else:
        from grayalp._keys.columns import spell_column

        part = spell_column(column)
    if normalize:
        from grayalp._keys.normalize import normalize_column

        part = normalize_column(part, normalize)
    empty = binary.lengths_of(part) == 0
    return binary.with_nulls(part, empty) if empty.any() else part


def _narrow(column: pa.Array) -> pa.Array:
    """Text and bytes in Arrow's everyday types, where they fit."""
    narrow = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}
    if not any(column.type == kind for kind in narrow) or column.offset:
        return column
    offsets, _ = binary_parts(column.view(pa.large_binary()))
    if offsets[-1] > _STRING_BYTES:
        return column
    valid, _, data = column.buffers()
    buffers = [valid, pa.py_buffer(offsets.astype(np.int32)), data]
    return pa.Array.from_buffers(narrow[column.type], len(column), buffers)


def from_python(keys: object, spelling: Spelling) -> KeyBatch:
    """One key, or a collection of them. A compound key is a tuple, and many are also a table."""
    keys, parts = _key_columns(keys, spelling), spelling.parts
    single = _is_one_key(keys, parts)
    columns = _columns([keys] if single else keys, parts)
    if len(columns) != parts:
        raise UsageError(
            f"A key of this release has {parts} part(s), but {len(columns)} column(s) were given. "
            "Give one column for each part, in the order of --key."
        )
    return replace(from_columns(columns, spelling.normalize), single=single)


def _key_columns(keys: Any, spelling: Spelling) -> Any:
    """A table's columns by their names, where it has those of the release; else as they come."""
    names = list(getattr(keys, "column_names", getattr(keys, "columns", ())))
    for wanted in (list(spelling.columns), key_headers(spelling.columns)):
        if wanted and all(names.count(name) == 1 for name in wanted):
            return keys.select(wanted) if hasattr(keys, "column_names") else keys[wanted]
    if names and len(names) != spelling.parts:
        raise UsageError(
            f"the table has the columns {names}, and this release's key is "
            f"{list(spelling.columns) or 'one column'}. Give just the key's columns."
        )
    return keys


def _is_one_key(keys: object, parts: int) -> bool:
    if isinstance(keys, tuple) and parts > 1:
        return bool(keys) and not any(isinstance(part, tuple | list) for part in keys)
    if isinstance(keys, str | bytes | bytearray | memoryview | pa.Scalar):
        return True
    return not (isinstance(keys, Iterable) or _is_arrow(keys))


def _is_arrow(keys: object) -> bool:
    return hasattr(keys, "__arrow_c_stream__") or hasattr(keys, "__arrow_c_array__")


def _columns(keys: Any, parts: int) -> list[pa.Array]:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(keys, pandas.DataFrame):
        return [column for _, series in keys.items() for column in _columns(series, 1)]
    if pandas and isinstance(keys, pandas.Series | pandas.Index | pandas.Categorical):
        # Arrow would infer one type for a column of objects, and respell some of them.
        kind = getattr(keys.dtype, "categories", keys).dtype
        keys = list(keys) if pandas.api.types.is_object_dtype(kind) else pa.array(keys)
    if isinstance(keys, Mapping):
        raise UsageError("The keys are a dict. Give a list of keys, or a table of their parts.")
    if isinstance(keys, np.ndarray):
        return _from_numpy(keys, parts)
    if _is_arrow(keys):
        return _from_arrow(keys)
    return _from_list(keys if isinstance(keys, list) else list(keys), parts)


def _from_numpy(keys: Any, parts: int) -> list[pa.Array]:
    if keys.ndim == 2:
        return [column for part in keys.T for column in _from_numpy(part, 1)]
    keys = np.atleast_1d(keys)
    if keys.ndim == 1 and len(keys) and keys.dtype.kind in "iubfm":
        return _from_arrow(pa.array(keys.astype(keys.dtype.newbyteorder("="), copy=False)))
    if keys.ndim == 1 and keys.dtype.kind == "M":
        return [values.from_datetimes(keys)]
    return _from_list(keys.tolist(), parts)  # Arrow would cut numpy's text at a zero byte.


def _from_arrow(keys: Any) -> list[pa.Array]:
    from grayalp._keys.columns import refusal

    if isinstance(keys, pa.Table | pa.RecordBatch):
        return [column for part in keys.columns for column in _from_arrow(part)]
    if not isinstance(keys, pa.Array):
        chunks = pa.chunked_array(keys) if hasattr(keys, "__arrow_c_stream__") else pa.array(keys)
        keys = chunks.combine_chunks() if isinstance(chunks, pa.ChunkedArray) else chunks
    columns = keys.flatten() if pa.types.is_struct(keys.type) else [keys]
    for column in columns:
        if reason := refusal(column.type):
            raise UsageError(f"The column of keys {reason}.")
    return list(columns)


def _from_list(keys: list[Any], parts: int) -> list[pa.Array]:
    if parts == 1 and not (keys and isinstance(keys[0], tuple)):
        return [_column(keys)]
    rows = [(None,) * parts if key is None else key for key in keys]
    for row in rows:
        if not isinstance(row, tuple | list) or len(row) != parts:
            raise UsageError(
                f"A key of this release has {parts} part(s), and {reprlib.repr(row)} does not. "
                "Give a key of several parts as a tuple, in the order of --key."
            )
    return [_column([row[part] for row in rows]) for part in range(parts)]


def _column(keys: Sequence[object]) -> pa.Array:
    column, refused = values.to_column(keys)
    if refused:
        raise UsageError(f"The key {refused[min(refused)]}.")
    return column


def from_shell(arguments: Sequence[str], spelling: Spelling) -> KeyBatch:
    """One key for each argument: as it is, or as a CSV record if keys have several parts."""
    parts = spelling.parts
    keys = list(arguments) if parts == 1 else [_record(text, parts) for text in arguments]
    return from_columns(_from_list(keys, parts), spelling.normalize)


def _record(text: str, parts: int) -> list[str]:
    try:
        records = list(csv.reader(io.StringIO(text, newline=""), strict=True))
    except csv.Error:
        records = []
    if len(records) != 1 or len(records[0]) != parts:
        raise UsageError(
            f"A key of this release has {parts} parts, and {text!r} is no CSV record of {parts} "
            'fields. Put commas between the parts, and quote a part that holds one: "a,b",c'
        )
    return records[0]


def from_stored(spelled: pa.Array, parts: int) -> KeyBatch:
    """Keys as a release names them. A part is shown as text if it is UTF-8 in every key."""
    try:
        columns = compound.split(spelled, parts)
    except ValueError as error:
        raise ReleaseError(f"The release is damaged: {error}. Get a fresh copy.") from None
    return KeyBatch(spelled, [_narrow(binary.as_text(column)) for column in columns])
