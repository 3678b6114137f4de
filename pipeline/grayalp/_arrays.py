"""Moves between numpy and Arrow that never import pandas.

`pyarrow.array` and `to_numpy` import pandas where it is installed, which would double the time of
a lookup from the shell.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from grayalp._dtypes import Bools as Bools
from grayalp._dtypes import Bytes as Bytes
from grayalp._dtypes import Floats as Floats
from grayalp._dtypes import Ints as Ints
from grayalp._dtypes import Words as Words


def to_arrow(values: NDArray[Any]) -> pa.Array:
    """A one-dimensional array of numbers as Arrow, without a copy where it is contiguous."""
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def to_numpy(column: pa.Array | pa.ChunkedArray, dtype: type[Any]) -> NDArray[Any]:
    """An Arrow column of numbers of type `dtype` as numpy. Nulls hold arbitrary values."""
    if isinstance(column, pa.ChunkedArray):
        parts = [to_numpy(chunk, dtype) for chunk in column.chunks]
        if len(parts) == 1:
            return parts[0]
        return _view(np.concatenate([np.empty(0, dtype), *parts]).view(np.uint8).data, dtype)
    if column.type != pa.from_numpy_dtype(dtype):
        raise TypeError(f"expected a column of {dtype.__name__}, not of {column.type}")
    return _view(column.buffers()[1], dtype)[column.offset : column.offset + len(column)]


def binary_parts(column: pa.Array) -> tuple[NDArray[Any], Bytes]:
    """The n + 1 offsets and the bytes of a binary or large binary array."""
    _, offsets, data = column.buffers()
    dtype = np.int64 if pa.types.is_large_binary(column.type) else np.int32
    if not len(column):
        return _view(bytes(8), dtype)[:1], _view(None, np.uint8)
    ends = _view(offsets, dtype)[column.offset : column.offset + len(column) + 1]
    return ends, _view(data, np.uint8)


def is_valid(column: pa.Array) -> Bools:
    """Where an array is not null."""
    if not column.null_count:
        return np.ones(len(column), np.bool_)
    bits = np.unpackbits(_view(column.buffers()[0], np.uint8), bitorder="little")
    return bits[column.offset : column.offset + len(column)].view(np.bool_)


def without_nulls(column: pa.Array) -> pa.Array:
    """Arrow's own filter loads all its compute functions, which a lookup need not wait for."""
    if not column.null_count:
        return column
    valid = is_valid(column)
    if pa.types.is_integer(column.type):
        return to_arrow(to_numpy(column, np.dtype(str(column.type)).type)[valid])
    offsets, _ = binary_parts(column)
    if np.diff(offsets)[~valid].any():  # Arrow lets a null hold bytes, though it seldom does.
        return column.drop_null()
    kept = pa.py_buffer(np.r_[offsets[:1], offsets[1:][valid]])
    return pa.Array.from_buffers(column.type, int(valid.sum()), [None, kept, column.buffers()[2]])


def _view(buffer: pa.Buffer | bytes | memoryview | None, dtype: type[Any]) -> NDArray[Any]:
    data = b"" if buffer is None else buffer
    view = np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize)
    # numba compiles a kernel once more for each mix of writable and read-only arguments.
    view.flags.writeable = False
    return view
