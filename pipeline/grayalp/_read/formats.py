"""Tell a file's format from the options, its name and its signature, and open it as that."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import BinaryIO

from grayalp._errors import InputError, UsageError
from grayalp._options.inputs import InputOptions
from grayalp._read import delimited, jsonl, streams
from grayalp._read.blocks import Layout, read_cells
from grayalp._read.cells import Cells
from grayalp._read.parquet import ParquetInput
from grayalp._read.text import HEAD_BYTES, Text, open_text

_COMPRESSED = (".gz", ".gzip", ".bgz", ".zst", ".zstd", ".bz2")
_EXTENSIONS = {
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".csv", ".tsv", ".tab", ".psv"), "csv"),
    **dict.fromkeys((".jsonl", ".ndjson", ".json", ".jsonlines"), "jsonl"),
}
_LINES = (".txt", ".text", ".log", ".lines")
_DELIMITERS = {".tsv": "\t", ".tab": "\t", ".psv": "|"}
_PARQUET = re.compile(rb"PAR[1E][\x00-\x08\x15\x16\x19]")

_SPREADSHEET = "a spreadsheet. Save the sheet as CSV (UTF-8), and read that"
_ARCHIVE = "an archive, or compressed in a way that is not read. Unpack it, or use gzip or zstd"
_OTHER_TABLE = "in a table format that is not read. Convert it to Parquet or CSV"
_FOREIGN_EXTENSIONS = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers"), _SPREADSHEET),
    **dict.fromkeys((".zip", ".tar", ".tgz", ".7z", ".rar", ".xz", ".lz4"), _ARCHIVE),
    **dict.fromkeys((".snappy", ".deflate", ".br"), _ARCHIVE),
    **dict.fromkeys((".avro", ".orc", ".arrow", ".feather", ".sqlite"), _OTHER_TABLE),
}
_FOREIGN_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}(\[Content_Types|_rels/|xl/|docProps/)": _SPREADSHEET,
    rb"PK\x03\x04|\xfd7zXZ\0|7z\xbc\xaf|\x04\x22\x4d\x18|\x1f\x8b": _ARCHIVE,
    rb".{257}ustar(\x0000|  \0)": _ARCHIVE,
    rb"Obj\x01|ARROW1\0\0|SQLite format 3\0": _OTHER_TABLE,
}


@dataclass(frozen=True)
class TextInput:
    """An open text whose header has been used up."""

    text: Text
    layout: Layout | None
    """None for a CSV file without even a header."""
    plain: bool
    """Uncompressed UTF-8, so that it can be read from the middle."""

    def cells(self) -> Iterator[Cells]:
        return read_cells(self.text, self.layout) if self.layout else iter(())


def open_input(
    file: BinaryIO, name: str, options: InputOptions, folders: Mapping[str, bytes]
) -> ParquetInput | TextInput:
    """Read what comes before the rows, and raise every error that shows there."""
    extension = _extension(name)
    if not options.format and extension in _FOREIGN_EXTENSIONS:
        raise InputError(f"{name} is {_FOREIGN_EXTENSIONS[extension]}.")
    chosen = options.format or _EXTENSIONS.get(extension)
    if chosen == "parquet" or (not options.format and _starts_as_parquet(file)):
        return ParquetInput(file, name, options, folders)
    text, plain = open_text(file, name, options.encoding)
    text.fill(HEAD_BYTES)
    _check_signature(text, plain)
    text.skip_lines(options.skip_rows)
    chosen = chosen or _text_format(text, extension, options)
    layout: Layout | None
    if chosen == "lines":
        layout = delimited.lines_layout(name, options, folders)
    elif chosen == "jsonl":
        layout = jsonl.jsonl_layout(text, options, folders)
    else:
        layout = delimited.csv_layout(text, options, folders, _DELIMITERS.get(extension, ","))
    return TextInput(text, layout, plain)


def _extension(name: str) -> str:
    stem, extension = os.path.splitext(name.lower())
    return os.path.splitext(stem)[1] if extension in _COMPRESSED else extension


def _starts_as_parquet(file: BinaryIO) -> bool:
    if not file.seekable():
        return False
    start = file.tell()
    head = file.read(8)
    file.seek(start)
    return bool(_PARQUET.match(head))


def _check_signature(text: Text, plain: bool) -> None:
    if _PARQUET.match(text.pending):
        raise InputError(
            f"{text.name} is Parquet. Give it as a plain file, and with no other --format."
        )
    for signature, what in _FOREIGN_SIGNATURES.items():
        if re.match(signature, text.pending, re.DOTALL):
            raise InputError(f"{text.name} is {what}.")
    # A download that failed early leaves too little to show the signature.
    if plain and text.name.lower().endswith(_COMPRESSED) and streams.is_stub(text.pending):
        raise InputError(f"{text.name} is cut short. Get a whole copy of it.")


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
    return "jsonl" if text.peek_line().lstrip().startswith((b"{", b"[{")) else "csv"
