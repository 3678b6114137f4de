"""Share the inputs out between workers, and read one share."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

from grayalp._errors import Error, InputError
from grayalp._options.inputs import InputOptions
from grayalp._read import headers, limits
from grayalp._read.blocks import Layout, OpenLayout, read_cells
from grayalp._read.cells import Cells
from grayalp._read.formats import TextInput, open_input, side_file_advice
from grayalp._read.headers import MissingColumnError
from grayalp._read.listing import expand, folder_columns, unreadable
from grayalp._read.notices import Notices
from grayalp._read.parquet import ParquetInput
from grayalp._read.records import Records, bad_rows, find_faults, to_records
from grayalp._read.text import HEAD_BYTES, LINE_END, text_between
from grayalp._storage import FileInfo, Files

_LACKS = "has no column {!r}, which is read as null there (--on-bad-row skip)."
# How far to look for the start of a row. The small window is nearly always enough.
_WINDOWS = (HEAD_BYTES, limits.ROW_BYTES + HEAD_BYTES)


@dataclass(frozen=True)
class Split:
    """A share of one file. The splits of a file hold each of its rows exactly once."""

    file: FileInfo
    size: int
    """About how many bytes there are to read."""
    start: int = 0
    stop: int | None = None
    """Row groups of Parquet, or bytes of text, near which a row starts. None means all."""

    @property
    def path(self) -> str:
        return self.file.path


def split_inputs(
    inputs: Sequence[str], options: InputOptions, files: Files, split_bytes: int = 32 << 20
) -> list[Split]:
    """Check every input, and cut it up. There are no splits if there are no rows."""
    splits: list[Split] = []
    notices, columns = Notices(), _Columns()
    found = expand(inputs, files, notices)
    for file in found:
        with _advised(file, found), _opened(file, options, files) as (_, source, lacking):
            columns.add(file, source, lacking, options)
            if isinstance(source, ParquetInput):
                splits += _row_groups(file, source.sizes(), split_bytes)
            elif source.layout:
                shared = source.plain and source.layout.divisible
                splits += _ranges(file, split_bytes) if shared else [Split(file, file.size)]
                notices.add(file.path, source.text.notices)
        notices.add(file.path, [_LACKS.format(error.column.name) for error in lacking])
    if len(columns.empty) == len(found):  # Beside others, an empty part is normal for Spark.
        raise InputError(
            f"{found[0].path} is empty: it has not even a header. Check the file and --skip-rows."
        )
    columns.check(found, options, files)
    notices.log()
    return splits


def read(split: Split, options: InputOptions, files: Files) -> Iterator[Records]:
    """The rows of a split, the same every time. Safe to call from several threads."""
    with _opened(split.file, options, files) as (file, source, _):
        if isinstance(source, ParquetInput):
            batches = source.cells(split.start, split.stop)
        else:
            batches = _text_cells(split, file, source)
        for cells in batches:
            yield from to_records(cells, options)


@contextlib.contextmanager
def _opened(
    info: FileInfo, options: InputOptions, files: Files
) -> Iterator[tuple[BinaryIO, ParquetInput | TextInput, list[MissingColumnError]]]:
    try:
        with files.open(info.path) as file:
            file.seek(0, os.SEEK_END)
            if file.tell() != info.size:
                raise InputError(
                    f"{info.path} changed while it was being read. "
                    "Wait until it is complete, or read a copy."
                )
            yield file, *_source(file, info.path, options)
    except OSError as error:
        raise unreadable(info.path, error) from None


def _source(
    file: BinaryIO, path: str, options: InputOptions
) -> tuple[ParquetInput | TextInput, list[MissingColumnError]]:
    """The open input, and the columns that it lacks. If bad rows are skipped, those are null."""
    constants, lacking = folder_columns(path), list[MissingColumnError]()
    while True:
        file.seek(0)
        try:
            return open_input(file, path, options, constants), lacking
        except MissingColumnError as error:
            if options.on_bad_row != "skip" or error.column.name in constants:
                raise
            constants[error.column.name] = b""
            lacking.append(error)


@contextlib.contextmanager
def _advised(file: FileInfo, found: list[FileInfo], *, may_be_older: bool = True) -> Iterator[None]:
    """Add what the other files suggest to an error about one file."""
    try:
        yield
    except Error as error:
        advice = side_file_advice(file.path, [other.path for other in found])
        if may_be_older and len(found) > 1 and isinstance(error, MissingColumnError):
            advice += " If it is older than that column, --on-bad-row skip leaves its rows out."
        error.args = (f"{error}{advice}",)
        raise


def _row_groups(file: FileInfo, sizes: list[int], split_bytes: int) -> Iterator[Split]:
    start = total = 0
    for stop, size in enumerate(sizes, 1):
        total += size
        if total >= split_bytes or stop == len(sizes):
            yield Split(file, total, start, stop)
            start, total = stop, 0


def _ranges(file: FileInfo, split_bytes: int) -> list[Split]:
    return [
        Split(file, min(split_bytes, file.size - start), start, start + split_bytes)
        for start in range(0, file.size, split_bytes)
    ]


def _text_cells(split: Split, file: BinaryIO, source: TextInput) -> Iterator[Cells]:
    """A split in which no row is known to start is read by the split before it."""
    layout, first, size = source.layout, source.text.offset, split.file.size
    if split.stop is None or layout is None:
        return source.cells()
    step = split.stop - split.start

    def first_row(cut: int) -> int | None:
        if cut <= first:
            return first
        row = _row_after(cut, file, layout, size)
        return row if row is not None and row <= cut + step else None

    if (start := first_row(split.start)) is None:
        return iter(())
    later = (first_row(cut) for cut in range(split.stop, size, step))
    stop = next((row for row in later if row is not None), size)
    return read_cells(text_between(file, split.path, start, stop), layout)


def _row_after(cut: int, file: BinaryIO, layout: Layout, size: int) -> int | None:
    """Where a row starts soon after a cut. The splits on both sides get the same answer."""
    for window in _WINDOWS:
        file.seek(cut)
        data = file.read(min(window, size - cut))
        line_end = LINE_END.search(data)
        if line_end and line_end.end() < len(data):
            row = layout.first_row(data[line_end.end() :], final=cut + len(data) == size)
            if row is not None:
                return cut + line_end.end() + row
    return None


class _Columns:
    """Which files have the wanted columns. A column that none has is a mistake in its name."""

    def __init__(self) -> None:
        self.empty: list[FileInfo] = []
        self._open_ended: list[FileInfo] = []
        self._in_a_header: set[headers.Wanted] = set()
        self._errors: dict[headers.Wanted, tuple[FileInfo, InputError]] = {}

    def add(
        self,
        file: FileInfo,
        source: ParquetInput | TextInput,
        lacking: list[MissingColumnError],
        options: InputOptions,
    ) -> None:
        if isinstance(source, TextInput) and source.layout is None:
            self.empty.append(file)
        elif isinstance(source, TextInput) and isinstance(source.layout, OpenLayout):
            self._open_ended.append(file)
        else:
            names = {error.column.name for error in lacking}
            self._in_a_header |= {c for c in headers.wanted(options) if c.name not in names}
            for error in lacking:
                self._errors.setdefault(error.column, (file, error))

    def check(self, found: list[FileInfo], options: InputOptions, files: Files) -> None:
        """Read JSON and W3C logs until each column has shown. Their first rows mostly do."""
        excused = self._in_a_header if options.on_bad_row == "skip" else set()
        unseen = [column for column in headers.wanted(options) if column not in excused]
        for file in self._open_ended:
            if unseen:
                unseen = self._look_for(unseen, file, options, files)
        for file, error in (self._errors[column] for column in unseen if column in self._errors):
            with _advised(file, found, may_be_older=False):
                raise error

    def _look_for(
        self, unseen: list[headers.Wanted], file: FileInfo, options: InputOptions, files: Files
    ) -> list[headers.Wanted]:
        with _opened(file, options, files) as (_, source, _):
            assert isinstance(source, TextInput)
            layout = source.layout
            assert isinstance(layout, OpenLayout)
            for cells in source.cells():
                if not (unseen := [column for column in unseen if column in layout.unseen]):
                    break
                bad_rows(cells, find_faults(cells, []), options)
                for column in set(unseen) - set(self._errors):
                    self._errors[column] = file, layout.missing(column, file.path)
        return unseen
