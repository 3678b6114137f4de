"""Tell a file's format from the options, its name and its signature, and open it as that."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import BinaryIO

from grayalp._errors import InputError, UsageError
from grayalp._options.inputs import InputOptions
from grayalp._read import delimited, jsonl, signatures
from grayalp._read.blocks import Layout, read_cells
from grayalp._read.cells import Cells
from grayalp._read.parquet import ParquetInput
from grayalp._read.text import HEAD_BYTES, Text

_EXTENSIONS = {
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".csv", ".tsv", ".tab", ".psv"), "csv"),
    **dict.fromkeys((".jsonl", ".ndjson", ".json", ".jsonlines"), "jsonl"),
}
_LINES = (".txt", ".text", ".log", ".lines")
_DELIMITERS = {".tsv": "\t", ".tab": "\t", ".psv": "|"}
_OBJECT_LINE = re.compile(rb'[\r\n]\{ *"')


@dataclass(frozen=True)
class TextInput:
    """An open text whose header has been used up."""

    text: Text
    layout: Layout | None
    """None for a CSV file without even a header."""
    plain: bool
    """Uncompressed UTF-8, so that it can be read from the middle if its layout allows."""

    def cells(self) -> Iterator[Cells]:
        return read_cells(self.text, self.layout) if self.layout else iter(())


def open_input(
    file: BinaryIO, name: str, options: InputOptions, folders: Mapping[str, bytes]
) -> ParquetInput | TextInput:
    """Read what comes before the rows, and raise every error that shows there."""
    extension = _extension(name)
    if not options.format and extension in signatures.FOREIGN_EXTENSIONS:
        raise InputError(f"{name} is {signatures.FOREIGN_EXTENSIONS[extension]}.")
    chosen = options.format or _EXTENSIONS.get(extension)
    starts_with_row = _starts_with_row(chosen, options)
    if chosen == "parquet":
        return ParquetInput(file, name, options, folders)
    if not options.format and _starts_as_parquet(file):
        if starts_with_row and options.columns and (chosen or extension in _LINES):
            raise InputError(
                f"{name} is named as text, but starts as Parquet does. If it is Parquet, pass "
                "--format parquet. If that is the start of its first row, remove the row."
            )
        return ParquetInput(file, name, options, folders)
    text, plain = signatures.open_text(
        file, name, options.encoding, starts_with_row=starts_with_row
    )
    text.fill(HEAD_BYTES)
    text.skip_lines(options.skip_rows)
    chosen = chosen or _text_format(text, extension, options)
    layout: Layout | None
    if chosen == "lines":
        layout = delimited.lines_layout(name, options, folders)
    elif chosen == "jsonl":
        layout = jsonl.json_layout(text, options, folders)
    else:
        layout = delimited.csv_layout(text, options, folders, _DELIMITERS.get(extension, ","))
    return TextInput(text, layout, plain)


def _extension(name: str) -> str:
    stem, extension = os.path.splitext(name.lower())
    return os.path.splitext(stem)[1] if extension in signatures.COMPRESSED else extension


def _starts_with_row(chosen: str | None, options: InputOptions) -> bool:
    """Whether a person may have written the first bytes. A header or a JSON brace is not theirs."""
    if options.skip_rows or chosen == "jsonl":
        return False
    return bool(options.columns) or chosen == "lines" or not (chosen or options.key)


def _starts_as_parquet(file: BinaryIO) -> bool:
    if not file.seekable():
        return False
    start = file.tell()
    head = file.read(8)
    file.seek(start)
    return bool(signatures.PARQUET.match(head))


def _text_format(text: Text, extension: str, options: InputOptions) -> str:
    """The format of a file whose extension, such as .txt or .dat, does not settle it."""
    if options.columns or options.delimiter:
        return "csv"
    if not options.key and extension in _LINES:
        return "lines"
    if not options.key:  # A guess would spend the budget on whole rows of a table.
        raise UsageError(
            f"The name {text.name} does not show its format. If each line is a key, pass "
            "--format lines. If it is a table, name the column of keys with --key."
        )
    text.skip_blank()
    if jsonl.START.match(text.pending):
        return "jsonl"
    if _OBJECT_LINE.search(text.pending):
        text.notices.append(
            "was read as CSV because its first line is no JSON object, though later lines look "
            "like such objects. Pass --format jsonl or --format csv to settle it."
        )
    return "csv"
