"""A strict, compiled scanner of JSON Lines that copies out only the wanted fields.

Arrow's reader infers types from other rows, joins a broken line to the next, and cannot skip one.
Here each line is checked on its own against RFC 8259; NaN and Infinity, which Python writes, pass
as floating-point numbers. Every block ends with a line end, which stops every loop below.
"""

import numpy as np
from numpy.typing import NDArray

from grayalp._read.cells import FIELD_TWICE, HALF_SURROGATE, NOT_A_SCALAR, NOT_JSON, TOO_DEEP
from grayalp._read.limits import JSON_DEPTH
from robustgray._jit import kernel

Bytes = NDArray[np.uint8]

_LF, _CR, _SPACE, _TAB, _QUOTE, _BACKSLASH, _COMMA, _COLON = b'\n\r \t"\\,:'
_OBJECT, _OBJECT_END, _ARRAY = b"{}["
_ZERO, _NINE, _POINT, _PLUS, _MINUS, _A, _E, _F, _N, _T, _U = b"09.+-aefntu"
_LOWER_CASE = 0x20
_TO_CLOSER = 2  # From { to }, and from [ to ].
_BROKEN = -1
_ELSEWHERE = 1 << 30  # The length of a path that leads to no wanted field.

_WORDS = np.frombuffer(b"true false null NaN Infinity -Infinity ", np.uint8)
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')


@kernel
def scan(
    data: Bytes,
    paths: Bytes,
    lengths: NDArray[np.int64],
    bounds: NDArray[np.int32],
    spans: NDArray[np.int32],
    faults: Bytes,
) -> int:
    """Find the rows of `data` and return their number.

    Wanted field f is paths[f, :lengths[f]], with points between the names of nested fields. Its
    JSON text in row r goes to spans[f, r], which stays (0, 0) if the row has no such field. Of an
    object or array, the span holds only the opening bracket.
    """
    closers = np.empty(JSON_DEPTH, np.uint8)
    prefixes = np.empty(JSON_DEPTH, np.int64)  # For each open bracket, the length of its path.
    path = np.empty(6 * paths.shape[1] + 8, np.uint8)
    rows = at = 0
    while at < len(data):
        start = at
        at = _past_space(data, at)
        if data[at] != _LF and data[at] != _CR:
            at, faults[rows] = _scan_line(
                data, at, paths, lengths, spans, rows, closers, prefixes, path
            )
            while data[at] != _LF and data[at] != _CR:
                at += 1
            bounds[rows, 0] = start
            bounds[rows, 1] = at
            rows += 1
        at += 1
    return rows


@kernel
def _scan_line(
    data: Bytes,
    at: int,
    paths: Bytes,
    lengths: NDArray[np.int64],
    spans: NDArray[np.int32],
    row: int,
    closers: Bytes,
    prefixes: NDArray[np.int64],
    path: Bytes,
) -> tuple[int, int]:
    """Check one line. Returns a position in it, and its fault or 0."""
    if data[at] != _OBJECT:
        return at, NOT_JSON
    depth = fault = 0
    while True:  # Once for each value.
        length = _ELSEWHERE
        if depth and closers[depth - 1] == _OBJECT_END:
            stop = _past_string(data, at)
            if stop == _BROKEN:
                return at, NOT_JSON
            length = prefixes[depth - 1]
            if length + (stop - at - 2) // 6 <= paths.shape[1] and length + stop - at < len(path):
                length = abs(_copy_text(data, at + 1, stop - 1, path, length))
            else:
                length = _ELSEWHERE
            at = _past_space(data, stop)
            if data[at] != _COLON:
                return at, NOT_JSON
            at = _past_space(data, at + 1)
        opens = data[at] == _OBJECT or data[at] == _ARRAY
        stop = at + 1 if opens else _past_scalar(data, at)
        if stop == _BROKEN:
            return at, NOT_JSON
        for field in range(len(lengths)):
            if lengths[field] == length and _same(path, paths, field, length):
                fault = FIELD_TWICE if spans[field, row, 1] else fault
                spans[field, row, 0] = at
                spans[field, row, 1] = stop
        if opens:
            if depth == JSON_DEPTH:
                return at, TOO_DEEP
            closers[depth] = data[at] + _TO_CLOSER
            prefixes[depth] = length + 1 if depth else 0
            if length < paths.shape[1]:
                path[length] = _POINT
            depth += 1
        at = _past_space(data, stop)
        if opens and data[at] != closers[depth - 1]:
            continue
        while depth and data[at] == closers[depth - 1]:
            depth -= 1
            at = _past_space(data, at + 1)
        if not depth:
            return at, fault if data[at] == _LF or data[at] == _CR else NOT_JSON
        if data[at] != _COMMA:
            return at, NOT_JSON
        at = _past_space(data, at + 1)


@kernel
def _same(path: Bytes, paths: Bytes, field: int, length: int) -> bool:
    at = 0
    while at < length and path[np.uint64(at)] == paths[field, np.uint64(at)]:
        at += 1
    return at == length


@kernel
def _past_space(data: Bytes, at: int) -> int:
    while data[np.uint64(at)] == _SPACE or data[np.uint64(at)] == _TAB:
        at += 1
    return at


@kernel
def _past_digits(data: Bytes, at: int) -> int:
    """Past one or more digits."""
    stop = at
    while _ZERO <= data[np.uint64(stop)] <= _NINE:
        stop += 1
    return stop if stop > at else _BROKEN


@kernel
def _past_scalar(data: Bytes, at: int) -> int:
    if data[at] == _QUOTE:
        return _past_string(data, at)
    first = at + 1 if data[at] == _MINUS else at
    stop = first + 1 if data[first] == _ZERO else _past_digits(data, first)
    if stop == _BROKEN:
        return _past_word(data, at)
    if data[stop] == _POINT:
        stop = _past_digits(data, stop + 1)
    if stop != _BROKEN and data[stop] | _LOWER_CASE == _E:
        signed = data[stop + 1] == _PLUS or data[stop + 1] == _MINUS
        stop = _past_digits(data, stop + (2 if signed else 1))
    return stop


@kernel
def _past_word(data: Bytes, at: int) -> int:
    matched = 0
    for letter in _WORDS:
        if letter == _SPACE:
            if matched != _BROKEN:
                return at + matched
            matched = 0
        elif matched != _BROKEN:
            matched = matched + 1 if data[at + matched] == letter else _BROKEN
    return _BROKEN


@kernel
def _past_string(data: Bytes, at: int) -> int:
    if data[at] != _QUOTE:
        return _BROKEN
    while True:
        at += 1
        byte = data[np.uint64(at)]
        if byte == _QUOTE:
            return at + 1
        if byte < _SPACE:
            return _BROKEN
        if byte == _BACKSLASH:
            at += 1
            if not _ESCAPES[data[at]] and (data[at] != _U or _hex(data, at + 1) == _BROKEN):
                return _BROKEN


@kernel
def _hex(data: Bytes, at: int) -> int:
    """The value of four hexadecimal digits."""
    value = 0
    for digit in range(at, at + 4):
        if _ZERO <= data[digit] <= _NINE:
            value = 16 * value + data[digit] - _ZERO
        elif _A <= data[digit] | _LOWER_CASE <= _F:
            value = 16 * value + (data[digit] | _LOWER_CASE) - _A + 10
        else:
            return _BROKEN
    return value


@kernel
def _copy_text(data: Bytes, at: int, stop: int, out: Bytes, size: int) -> int:
    """Undo the escapes of a checked string into out[size:], which never takes more bytes.

    Returns the new size, negated if the text has half of a surrogate pair.
    """
    whole = True
    while at < stop:
        byte = data[np.uint64(at)]
        if byte != _BACKSLASH:
            out[np.uint64(size)] = byte
            at, size = at + 1, size + 1
        elif data[at + 1] != _U:
            out[size] = _ESCAPES[data[at + 1]]
            at, size = at + 2, size + 1
        else:
            point = _hex(data, at + 2)
            at += 6
            if point >> 10 == 0xD800 >> 10 and data[at] == _BACKSLASH and data[at + 1] == _U:
                low = _hex(data, at + 2)
                if low >> 10 == 0xDC00 >> 10:
                    point = 0x10000 + ((point & 0x3FF) << 10) + (low & 0x3FF)
                    at += 6
            whole = whole and not 0xD800 <= point <= 0xDFFF
            size = _put_utf8(point, out, size)
    return size if whole else -size


@kernel
def _put_utf8(point: int, out: Bytes, size: int) -> int:
    more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
    out[size] = (point >> 6 * more) | (0xFF80 >> more & 0xFF if more else 0)
    for index in range(1, more + 1):
        out[size + index] = 0x80 | (point >> 6 * (more - index) & 0x3F)
    return size + more + 1


@kernel
def spell(
    data: Bytes,
    spans: NDArray[np.int32],
    is_count: bool,
    faults: Bytes,
    offsets: NDArray[np.int64],
    values: Bytes,
) -> None:
    """Spell one field of each row into values[offsets[row]:offsets[row + 1]]; a null as nothing."""
    size = offsets[0] = 0
    for row in range(len(spans)):
        at, stop = int(spans[row, 0] + 0), int(spans[row, 1] + 0)
        if at < stop and not faults[row] and data[at] != _N:
            if data[at] == _QUOTE:
                at, stop = at + 1, stop - 1
            elif stop - at == 2 and data[at] == _MINUS and data[at + 1] == _ZERO:
                at += 1
            elif not (is_count or data[at] == _T or data[at] == _F):
                digits = at + 1 if data[at] == _MINUS else at
                faults[row] = 0 if _past_digits(data, digits) == stop else NOT_A_SCALAR
            size = _copy_text(data, at, stop, values, size)
            if size < 0:
                size, faults[row] = -size, HALF_SURROGATE
        offsets[row + 1] = size
