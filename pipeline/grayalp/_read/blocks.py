"""Feed a text to a compiled scanner, a block of whole lines at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from grayalp._errors import InputError
from grayalp._keys import binary
from grayalp._read import limits
from grayalp._read.cells import AFTER_QUOTE, NOT_UTF8, Cells
from grayalp._read.text import BLOCK_BYTES, CR, LF, Text, whole_lines


@dataclass(frozen=True)
class Scan:
    """The rows of a block. Blank lines are no rows."""

    columns: list[pa.Array]
    bounds: NDArray[np.int32]
    """(rows, 2): where each row starts, and where its line end does."""
    faults: NDArray[np.uint8]
    used: int
    """Less than the block's length if its last row is still inside quotes."""


class Layout(Protocol):
    """How the rows of one text file are written."""

    @property
    def points_group(self) -> bool:
        """As in `Cells`."""

    def scan(self, data: NDArray[np.uint8]) -> Scan:
        """Read a block that starts at a row and ends with a line end."""

    def first_row(self, data: bytes, *, final: bool) -> int | None:
        """Where a row starts, if that can be told, given what follows some line end."""


def read_cells(text: Text, layout: Layout) -> Iterator[Cells]:
    """Every row of a text. Use each batch before asking for the next, which moves its places."""
    while not text.ended or text.pending:
        if not text.ended:
            text.fill(BLOCK_BYTES)
        if text.ended and not text.pending.endswith(b"\n"):
            text.pending += b"\n"
        data = np.frombuffer(text.pending, np.uint8, whole_lines(text.pending))
        scan = layout.scan(data)
        if len(scan.faults):
            yield _cells(text, data, scan, layout)
        text.advance(scan.used)
        if text.ended and text.pending:
            raise InputError(
                f"{text.place(0)}: a quote is never closed, and would swallow the rows after it. "
                'Mend the file: close the quote, and write each quote inside a field as "".'
            )
        if len(text.pending) > limits.ROW_BYTES + 1:
            raise text.too_long(0)


def _cells(text: Text, data: NDArray[np.uint8], scan: Scan, layout: Layout) -> Cells:
    starts, stops = scan.bounds.T
    long = stops - starts > limits.ROW_BYTES
    if long.any():
        raise text.too_long(int(starts[long.argmax()]))
    undecodable = _undecodable(data[: stops[-1]])
    rows = np.searchsorted(starts, undecodable, side="right") - 1
    scan.faults[rows[scan.faults[rows] != AFTER_QUOTE]] = NOT_UTF8
    return Cells(
        scan.columns,
        lambda row: text.place(int(starts[row])),
        scan.faults,
        spans_lines=partial(_spans_lines, data, scan.bounds),
        points_group=layout.points_group,
    )


def _undecodable(data: NDArray[np.uint8]) -> NDArray[np.intp]:
    """The positions of the bytes that are not UTF-8."""
    whole = binary.from_offsets(np.array([0, len(data)], np.int64), data)
    if binary.as_text(whole) is not whole:
        return np.empty(0, np.intp)
    # Each such byte comes back as one question mark.
    mended = data.tobytes().decode("utf-8", "surrogateescape").encode("utf-8", "replace")
    return np.flatnonzero(data != np.frombuffer(mended, np.uint8))


def _spans_lines(data: NDArray[np.uint8], bounds: NDArray[np.int32]) -> NDArray[np.bool_]:
    ends_before = np.searchsorted(np.flatnonzero((data == LF) | (data == CR)), bounds)
    return np.asarray(ends_before[:, 0] != ends_before[:, 1])


def scan_buffers(
    data: NDArray[np.uint8], columns: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.uint8]]:
    """Room for the bounds, cell spans and faults of every row that a block can hold."""
    rows = int(np.count_nonzero(data <= CR)) + 1
    return (
        np.empty((rows, 2), np.int32),
        np.zeros((columns, rows, 2), np.int32),
        np.zeros(rows, np.uint8),
    )
