"""A strict, compiled CSV scanner.

Arrow's reader accepts a quote that is never closed, and text after a closing quote. Either can
swallow other people's rows without a word.
"""

import numpy as np
from numpy.typing import NDArray

from grayalp._read.cells import AFTER_QUOTE, LONG_ROW, SHORT_ROW
from robustgray._jit import kernel

NONE = 256
"""A delimiter or quote that no byte equals."""

_LF, _CR, _SPACE, _TAB = b"\n\r \t"


@kernel
def scan(
    data: NDArray[np.uint8],
    delimiter: int,
    quote: int,
    padded: bool,
    slots: NDArray[np.int64],
    bounds: NDArray[np.int32],
    spans: NDArray[np.int32],
    faults: NDArray[np.uint8],
) -> tuple[int, int]:
    """Find the rows of `data`, which ends with a line end. Returns the rows and bytes done.

    A row has len(slots) fields. Field f of row r, quotes included, goes to spans[slots[f], r]
    unless slots[f] is -1. With `padded`, spaces after a delimiter belong to no field.
    """
    rows = at = 0
    while at < len(data):
        start, fields = at, 0
        while True:
            first = at
            if data[at] == quote:
                at = _past_quotes(data, at, quote)
                if at == len(data):
                    return rows, start
                if data[at] != delimiter and data[at] != _LF and data[at] != _CR:
                    faults[rows] = AFTER_QUOTE
            at = _field_end(data, at, delimiter)
            if fields < len(slots) and slots[fields] >= 0:
                spans[slots[fields], rows, 0] = first
                spans[slots[fields], rows, 1] = at
            fields += 1
            if data[at] != delimiter:
                break
            at += 1
            while padded and data[at] == _SPACE:
                at += 1
        if at > start and (fields == len(slots) or not _is_blank(data, start, at)):
            if fields != len(slots) and not faults[rows]:
                faults[rows] = SHORT_ROW if fields < len(slots) else LONG_ROW
            bounds[rows, 0] = start
            bounds[rows, 1] = at
            rows += 1
        at += 1
    return rows, at


@kernel
def _field_end(data: NDArray[np.uint8], at: int, delimiter: int) -> int:
    while True:
        byte = data[np.uint64(at)]  # Unsigned, to spare the test for a negative index.
        if (byte == delimiter) | (byte == _LF) | (byte == _CR):
            return at
        at += 1


@kernel
def _past_quotes(data: NDArray[np.uint8], at: int, quote: int) -> int:
    """Just past the quote that closes the one at `at`; len(data) if none does."""
    at += 1
    while at < len(data):
        if data[np.uint64(at)] == quote:
            at += 1
            if data[at] != quote:
                break
        at += 1
    return at


@kernel
def _is_blank(data: NDArray[np.uint8], start: int, stop: int) -> bool:
    while start < stop and (data[start] == _SPACE or data[start] == _TAB):
        start += 1
    return start == stop


@kernel
def unquote(
    data: NDArray[np.uint8],
    spans: NDArray[np.int32],
    quote: int,
    offsets: NDArray[np.int64],
    values: NDArray[np.uint8],
) -> None:
    """Copy the text of each field to values[offsets[row]:offsets[row + 1]]."""
    size = offsets[0] = 0
    for row in range(len(spans)):
        at, stop = np.int64(spans[row, 0]), np.int64(spans[row, 1])
        if at < stop and data[at] == quote:
            at += 1
            while at < stop - 1:
                byte = values[np.uint64(size)] = data[np.uint64(at)]
                size += 1
                at += 2 if byte == quote else 1
        else:
            for step in range(stop - at):
                values[np.uint64(size + step)] = data[np.uint64(at + step)]
            size += int(stop - at)
        offsets[row + 1] = size
