"""Arrays of keys, made from buffers and read through them.

`pa.array`, `pa.scalar` and `to_numpy` import pandas wherever it is installed, which takes longer
than a whole lookup. These helpers never do.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from grayalp._arrays import binary_parts, is_valid, to_numpy


def from_bytes(values: Sequence[bytes | None]) -> pa.Array:
    """A large_binary array."""
    present = [value or b"" for value in values]
    offsets = np.zeros(len(values) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, present), np.int64, len(values)), out=offsets[1:])
    array = from_offsets(offsets, b"".join(present))
    return with_nulls(array, np.array([v is None for v in values])) if None in values else array


def from_offsets(offsets: NDArray[np.int64], data: bytes | NDArray[np.uint8]) -> pa.Array:
    """A large_binary array whose value i is data[offsets[i]:offsets[i + 1]]."""
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def from_mask(mask: NDArray[np.bool_]) -> pa.Array:
    bits = pa.py_buffer(np.packbits(mask, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(mask), [None, bits])


def to_mask(array: pa.Array) -> NDArray[np.bool_]:
    """A boolean array in numpy. The value at a null is undefined."""
    bits = np.unpackbits(np.frombuffer(array.buffers()[1] or b"", np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def scalar(value: bytes | None) -> pa.Scalar:
    return from_bytes([value])[0]


def indices_of(array: pa.DictionaryArray) -> NDArray[Any]:
    return to_numpy(array.indices, np.dtype(str(array.type.index_type)).type)


def data_of(array: pa.Array) -> NDArray[np.uint8]:
    """The bytes of all values of a binary or large_binary array, end to end."""
    offsets, data = binary_parts(array)
    return data[offsets[0] : offsets[-1]]


def lengths_of(array: pa.Array) -> NDArray[Any]:
    """The length of each value of a binary array, or of a dictionary over one; 0 for a null."""
    if pa.types.is_dictionary(array.type):
        entries = np.append(lengths_of(array.dictionary), 0)
        lengths = entries.take(indices_of(array), mode="clip")
    else:
        lengths = np.diff(binary_parts(array)[0])
    if array.null_count:
        lengths *= is_valid(array)
    return lengths


def with_nulls(array: pa.Array, null: NDArray[np.bool_]) -> pa.Array:
    """An array of bytes or numbers with a null wherever `null` is set, and nowhere else."""
    valid = np.packbits(np.append(np.zeros(array.offset, bool), ~null), bitorder="little")
    buffers = [pa.py_buffer(valid), *array.buffers()[1:]]
    return pa.Array.from_buffers(array.type, len(array), buffers, offset=array.offset)


def decoded(array: pa.Array) -> pa.Array:
    """A dictionary array with its values written out. Any other array is returned as it is."""
    if not pa.types.is_dictionary(array.type):
        return array
    return without_views(array.dictionary).take(array.indices)


def without_views(array: pa.Array) -> pa.Array:
    """Polars hands out text as views, from which Arrow cannot take or filter rows."""
    kind = _without_views(array.type)
    return array if kind == array.type else array.cast(kind)


def _without_views(kind: pa.DataType) -> pa.DataType:
    def inner(field: pa.Field) -> pa.Field:
        return field.with_type(_without_views(field.type))

    if pa.types.is_struct(kind):
        return pa.struct(map(inner, kind))
    if pa.types.is_large_list(kind):
        return pa.large_list(inner(kind.value_field))
    if pa.types.is_list(kind):
        return pa.list_(inner(kind.value_field))
    if pa.types.is_binary_view(kind):
        return pa.large_binary()
    return pa.large_string() if pa.types.is_string_view(kind) else kind


def large(array: pa.Array) -> pa.Array:
    """A binary array, or a dictionary over one, as plain large_binary."""
    if pa.types.is_dictionary(array.type):
        return large(array.dictionary).take(array.indices)
    return array if array.type == pa.large_binary() else array.cast(pa.large_binary())


def map_values(array: pa.Array, function: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """Apply a function to an array. For a dictionary array, apply it only to the dictionary."""
    if not pa.types.is_dictionary(array.type):
        return function(array)
    return pa.DictionaryArray.from_arrays(array.indices, function(array.dictionary), safe=False)


def rewrite(array: pa.Array, chosen: pa.Array, function: Callable[[bytes], bytes]) -> pa.Array:
    """Pass the chosen values of a large_binary array through Python, once for each distinct one."""
    import pyarrow.compute as pc

    if not chosen.true_count:
        return array
    distinct = array.filter(chosen).dictionary_encode()
    changed = from_bytes([function(value) for value in distinct.dictionary.to_pylist()])
    return pc.replace_with_mask(array, chosen, changed.take(distinct.indices))


def as_text(array: pa.Array) -> pa.Array:
    """A binary array as strings if all of it is UTF-8, else as it is."""
    text = array.view(pa.large_string() if array.type == pa.large_binary() else pa.string())
    try:
        text.validate(full=True)
    except pa.ArrowInvalid:
        return array
    return text


def printed(array: pa.Array) -> pa.Array:
    """Each value as Arrow prints it, in a large_binary array."""
    return array.cast(pa.large_string()).view(pa.large_binary())


def concatenate(*pieces: pa.Array | bytes) -> pa.Array:
    """Join the pieces in each row. A null in any piece gives a null."""
    import pyarrow.compute as pc

    operands = [scalar(piece) if isinstance(piece, bytes) else piece for piece in pieces]
    return pc.binary_join_element_wise(*operands, scalar(b""))
