"""Share the inputs out between workers, and read one share."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

from grayalp._errors import InputError
from grayalp._options.inputs import InputOptions
from grayalp._read import headers, limits
from grayalp._read.blocks import Layout, OpenLayout, read_cells
from grayalp._read.cells import Cells
from grayalp._read.formats import TextInput, open_input
from grayalp._read.listing import expand, folder_columns, unreadable
from grayalp._read.notices import Notices
from grayalp._read.parquet import ParquetInput
from grayalp._read.records import Records, bad_rows, find_faults, to_records
from grayalp._read.text import HEAD_BYTES, LINE_END, text_between
from grayalp._storage import FileInfo, Files

# How far to look for the start of a row: a glance mostly settles it.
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
    json_files, headless = [], []
    notices = Notices()
    found = expand(inputs, files)
    for file in found:
        with _opened(file, options, files) as (_, source):
            if isinstance(source, ParquetInput):
                splits += _row_groups(file, source.sizes(), split_bytes)
            elif source.layout is None:
                headless.append(file)
            else:
                shared = source.plain and source.layout.divisible
                splits += _ranges(file, split_bytes) if shared else [Split(file, file.size)]
                json_files += [file] if isinstance(source.layout, OpenLayout) else []
                notices.add(file.path, source.text.notices)
    if headless == found:  # Beside others, an empty part is normal for Spark.
        raise InputError(
            f"{found[0].path} is empty: it has not even a header. Check the file and --skip-rows."
        )
    _check_fields(json_files, options, files)
    notices.log()
    return splits


def read(split: Split, options: InputOptions, files: Files) -> Iterator[Records]:
    """The rows of a split, the same every time. Safe to call from several threads."""
    with _opened(split.file, options, files) as (file, source):
        if isinstance(source, ParquetInput):
            batches = source.cells(split.start, split.stop)
        else:
            batches = _text_cells(split, file, source)
        for cells in batches:
            yield from to_records(cells, options)


@contextlib.contextmanager
def _opened(
    info: FileInfo, options: InputOptions, files: Files
) -> Iterator[tuple[BinaryIO, ParquetInput | TextInput]]:
    try:
        with files.open(info.path) as file:
            file.seek(0, os.SEEK_END)
            if file.tell() != info.size:
                raise InputError(
                    f"{info.path} changed while it was being read. "
                    "Wait until it is complete, or read a copy."
                )
            file.seek(0)
            yield file, open_input(file, info.path, options, folder_columns(info.path))
    except OSError as error:
        raise unreadable(info.path, error) from None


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


def _check_fields(json_files: list[FileInfo], options: InputOptions, files: Files) -> None:
    """A field that no line has is a mistake in its name. The first lines mostly settle that."""
    unseen, example = headers.wanted(options), None
    for file in json_files:
        with _opened(file, options, files) as (_, source):
            assert isinstance(source, TextInput)
            assert isinstance(source.layout, OpenLayout)
            for cells in source.cells():
                example = example or (file.path, source.layout)
                unseen = [column for column in unseen if column in source.layout.unseen]
                if not unseen:
                    return
                bad_rows(cells, find_faults(cells, []), options)
    if example:
        raise example[1].missing(unseen[0], example[0])
