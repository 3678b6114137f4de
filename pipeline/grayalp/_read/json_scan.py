"""A strict, compiled JSON scanner that copies out only the wanted fields.

Why not Arrow's reader: it infers a field's type from other rows, so it refuses `7` beside `"7"`. It
also joins a broken line to the next one, and cannot skip a bad row. Here each row is checked on its
own against RFC 8259. NaN and Infinity, which Python writes, pass as floating-point numbers.

The loops do not check for the end of the data. They stop at its last byte, which is a line end for
`scan_lines` and a zero for `scan_stream`.
"""

import numpy as np
from numpy.typing import NDArray

from grayalp._read.cells import (
    FIELD_TWICE,
    HALF_SURROGATE,
    HIDES_OBJECTS,
    NOT_A_SCALAR,
    NOT_AN_OBJECT,
    NOT_JSON,
    ROW_IN_ROW,
    TOO_DEEP,
)
from grayalp._read.limits import JSON_DEPTH
from robustgray._jit import kernel

Bytes = NDArray[np.uint8]
Scratch = tuple[Bytes, NDArray[np.int64], Bytes]

# Where `scan_stream` is: in no array, after its bracket, after a comma, or after one of its items.
OUTSIDE, _AT_FIRST_ITEM, _AT_NEXT_ITEM, _AFTER_ITEM = range(4)

_LF, _CR, _SPACE, _TAB, _QUOTE, _BACKSLASH, _COMMA, _COLON = b'\n\r \t"\\,:'
_OBJECT, _OBJECT_END, _ARRAY, _ARRAY_END = b"{}[]"
_ZERO, _NINE, _POINT, _PLUS, _MINUS, _A, _E, _F, _N, _T, _U = b"09.+-aefntu"
_LOWER_CASE = 0x20
_TO_CLOSER = 2  # From { to }, and from [ to ].
_BROKEN = -1
_ELSEWHERE = 1 << 30  # The length of a path that leads to no wanted field.

_WORDS = np.frombuffer(b"true false null NaN Infinity -Infinity ", np.uint8)
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')


@kernel
def scan_lines(
    data: Bytes,
    paths: Bytes,
    lengths: NDArray[np.int64],
    bounds: NDArray[np.int32],
    spans: NDArray[np.int32],
    faults: Bytes,
) -> int:
    """Find the objects on each line, and return their number. Broken JSON ends with its line.

    Wanted field f is paths[f, :lengths[f]], with points between the names of nested fields. Its
    JSON text in row r goes to spans[f, r], which stays (0, 0) if the row has no such field. Of an
    object or array, the span holds only the opening bracket.
    """
    scratch = _scratch(paths)
    rows = at = 0
    while at < len(data):
        start, at = at, _past_gap(data, at, False)
        while not _is_line_end(data[at]):
            stop, fault = at, NOT_JSON
            if data[at] == _OBJECT:
                stop, fault = _scan_value(data, at, False, paths, lengths, spans, rows, scratch)
                stop = _past_gap(data, stop, False)
            if _is_broken(fault) or not (_is_line_end(data[stop]) or data[stop] == _OBJECT):
                stop, fault = _past_broken(data, at, fault if _is_broken(fault) else NOT_JSON)
            bounds[rows, 0], bounds[rows, 1], faults[rows] = start, stop, fault
            rows += 1
            start = at = stop
        at += 1
    return rows


@kernel
def scan_stream(
    data: Bytes,
    state: int,
    paths: Bytes,
    lengths: NDArray[np.int64],
    bounds: NDArray[np.int32],
    spans: NDArray[np.int32],
    faults: Bytes,
) -> tuple[int, int, int, int, int]:
    """Like `scan_lines`, for objects and arrays of objects, wherever their line ends are.

    It stops at the first JSON that is broken or not complete. Returns the rows and the bytes done,
    the state after them, the place at which it stopped, and the fault there or 0.
    """
    scratch = _scratch(paths)
    rows, at, end = 0, _past_gap(data, 0, True), len(data) - 1
    while at < end:
        stop = at + 1
        if data[at] == _ARRAY and state == OUTSIDE:
            state = _AT_FIRST_ITEM
        elif data[at] == _ARRAY_END and (state == _AT_FIRST_ITEM) | (state == _AFTER_ITEM):
            state = OUTSIDE
        elif data[at] == _COMMA and state == _AFTER_ITEM:
            state = _AT_NEXT_ITEM
        elif state == _AFTER_ITEM or (state == OUTSIDE and data[at] != _OBJECT):
            return rows, at, state, at, NOT_JSON
        else:
            stop, fault = _scan_value(data, at, True, paths, lengths, spans, rows, scratch)
            if _is_broken(fault) or stop == end:  # A number at the end may have more digits.
                return rows, at, state, stop, fault if _is_broken(fault) else NOT_JSON
            bounds[rows, 0], bounds[rows, 1] = at, stop
            faults[rows] = fault if data[at] == _OBJECT else NOT_AN_OBJECT
            rows, state = rows + 1, OUTSIDE if state == OUTSIDE else _AFTER_ITEM
        at = _past_gap(data, stop, True)
    return rows, at, state, at, 0


@kernel
def _scratch(paths: Bytes) -> Scratch:
    """Room for each open bracket's closer and the length of its path, and for the current path."""
    path = np.empty(6 * paths.shape[1] + 8, np.uint8)
    return np.empty(JSON_DEPTH, np.uint8), np.empty(JSON_DEPTH, np.int64), path


@kernel
def _scan_value(
    data: Bytes,
    at: int,
    multiline: bool,
    paths: Bytes,
    lengths: NDArray[np.int64],
    spans: NDArray[np.int32],
    row: int,
    scratch: Scratch,
) -> tuple[int, int]:
    """Check one row. Returns where it ends or is broken, and its fault or 0."""
    closers, prefixes, path = scratch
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
            at = _past_space(data, stop, multiline)
            if data[at] != _COLON:
                return at, NOT_JSON
            at = _past_space(data, at + 1, multiline)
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
            # A row of JSON Lines starts like this, so a cut line above may have swallowed it.
            starts_line = depth > 0 and data[at] == _OBJECT and _is_line_end(data[at - 1])
            if starts_line and data[_past_space(data, stop, False)] == _QUOTE:
                return at, ROW_IN_ROW
            closers[depth] = data[at] + _TO_CLOSER
            prefixes[depth] = length + 1 if depth else 0
            if length < paths.shape[1]:
                path[length] = _POINT
            depth += 1
        at = _past_space(data, stop, multiline)
        if opens and data[at] != closers[depth - 1]:
            continue
        while depth and data[at] == closers[depth - 1]:
            depth, stop = depth - 1, at + 1
            at = _past_space(data, stop, multiline)
        if not depth:
            return stop, fault
        if data[at] != _COMMA:
            return at, NOT_JSON
        at = _past_space(data, at + 1, multiline)


@kernel
def _is_broken(fault: int) -> bool:
    """Whether the fault leaves the end of its row unknown."""
    return (fault == NOT_JSON) | (fault == TOO_DEEP) | (fault == ROW_IN_ROW)


@kernel
def _past_broken(data: Bytes, at: int, fault: int) -> tuple[int, int]:
    """The end of a broken line, and its fault. That is HIDES_OBJECTS if several rows are on it.

    Between two rows stands `}{"name`, or `},{"name` if the line is an array.
    """
    is_array = data[at] == _ARRAY
    while not _is_line_end(data[at]):
        if data[at] == _OBJECT_END:
            opener = _past_space(data, at + 1, False)
            if is_array and data[opener] == _COMMA:
                opener = _past_space(data, opener + 1, False)
            if data[opener] == _OBJECT and data[opener + 1] == _QUOTE:
                # In sound JSON that quote would close a string, and one of these would follow.
                after = data[_past_space(data, opener + 2, False)]
                closes = (after == _COMMA) | (after == _COLON) | (after == _OBJECT_END)
                if not (closes or after == _ARRAY_END or _is_line_end(after)):
                    fault = HIDES_OBJECTS
        at += 1
    return at, fault


@kernel
def _same(path: Bytes, paths: Bytes, field: int, length: int) -> bool:
    at = 0
    while at < length and path[np.uint64(at)] == paths[field, np.uint64(at)]:
        at += 1
    return at == length


@kernel
def _is_line_end(byte: np.uint8) -> bool:
    return bool((byte == _LF) | (byte == _CR))


@kernel
def _past_space(data: Bytes, at: int, multiline: bool) -> int:
    while True:
        byte = data[np.uint64(at)]  # An unsigned index saves numba's test for a negative one.
        if byte > _SPACE:
            return at
        if byte != _SPACE and byte != _TAB and not (multiline and _is_line_end(byte)):
            return at
        at += 1


@kernel
def _past_gap(data: Bytes, at: int, multiline: bool) -> int:
    """Past the space between rows, and the byte-order marks that joining files leaves there."""
    at = _past_space(data, at, multiline)
    while data[at] == 0xEF and data[at + 1] == 0xBB and data[at + 2] == 0xBF:
        at = _past_space(data, at + 3, multiline)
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
            value = 16 * value + int(data[digit]) - _ZERO
        elif _A <= data[digit] | _LOWER_CASE <= _F:
            value = 16 * value + (int(data[digit]) | _LOWER_CASE) - _A + 10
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
    is_operand: bool,
    faults: Bytes,
    offsets: NDArray[np.int64],
    values: Bytes,
) -> None:
    """Spell one field of each row into values[offsets[row]:offsets[row + 1]]; a null as nothing.

    An expression's operand may be any value. An object or an array is then copied as JSON text.
    """
    size = offsets[0] = 0
    for row in range(len(spans)):
        at, stop = int(spans[row, 0] + 0), int(spans[row, 1] + 0)
        if at == stop or faults[row] or data[at] | _LOWER_CASE == _N:  # null, or NaN
            pass
        elif is_operand and (data[at] == _OBJECT or data[at] == _ARRAY):
            size = _copy_nested(data, at, values, size)
        else:
            if data[at] == _QUOTE:
                at, stop = at + 1, stop - 1
            elif not (is_count or is_operand or data[at] == _T or data[at] == _F):
                stop = _past_integer(data, at, stop)
                faults[row] = NOT_A_SCALAR if stop == _BROKEN else 0
                at += stop - at == 2 and data[at] == _MINUS and data[at + 1] == _ZERO
            size = _copy_text(data, at, stop, values, size)
            if size < 0:
                size, faults[row] = -size, HALF_SURROGATE
        offsets[row + 1] = size


@kernel
def _past_integer(data: Bytes, at: int, stop: int) -> int:
    """Past the digits of a whole number. pandas adds .0 to ids, which are exact below 2^53."""
    first = at + 1 if data[at] == _MINUS else at
    point = _past_digits(data, first)
    if point in (stop, _BROKEN):
        return point
    if data[point] != _POINT or point - first > 16:
        return _BROKEN
    value = 0
    for digit in range(first, point):
        value = 10 * value + int(data[digit]) - _ZERO
    for digit in range(point + 1, stop):
        if data[digit] != _ZERO:
            return _BROKEN
    return point if value < 1 << 53 else _BROKEN


@kernel
def _copy_nested(data: Bytes, at: int, out: Bytes, size: int) -> int:
    """Copy a checked object or array to out[size:], and return the new size."""
    stop, depth = at + 1, 1
    while depth:
        byte = data[stop]
        depth += int(byte in (_OBJECT, _ARRAY))
        depth -= int(byte in (_OBJECT_END, _ARRAY_END))
        stop = _past_string(data, stop) if byte == _QUOTE else stop + 1
    out[size : size + stop - at] = data[at:stop]
    return size + stop - at
