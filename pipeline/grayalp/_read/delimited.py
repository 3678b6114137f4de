"""CSV and its relatives, and plain lines, which are CSV with no delimiter and no quote."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from grayalp._errors import InputError
from grayalp._keys import binary
from grayalp._options.inputs import InputOptions
from grayalp._read import csv_scan, headers, limits
from grayalp._read.blocks import Scan, scan_buffers
from grayalp._read.cells import AFTER_QUOTE
from grayalp._read.text import Text, whole_lines

_QUOTE = ord('"')
_DELIMITERS = ",;\t|"
_EXCEL_HINT = re.compile(rb'"?sep=([^"\r\n\x80-\xff])"?[,;\t|]*[\r\n]*', re.IGNORECASE)
_TITLE_LINES = 50  # How far down a message looks for the real header.


@dataclass(frozen=True)
class Delimited:
    origins: tuple[headers.Origin, ...]
    width: int = 1
    delimiter: int = csv_scan.NONE
    quote: int = csv_scan.NONE
    padded: bool = False

    @property
    def points_group(self) -> bool:
        return self.delimiter == ord(";")

    def scan(self, data: NDArray[np.uint8]) -> Scan:
        fields = sorted({at for at in self.origins if isinstance(at, int)})
        slots = np.full(self.width, -1, np.int64)
        slots[fields] = range(len(fields))
        bounds, spans, faults = scan_buffers(data, len(fields))
        rows, used = csv_scan.scan(
            data, self.delimiter, self.quote, self.padded, slots, bounds, spans, faults
        )
        read = {field: self._column(data, spans[slots[field], :rows]) for field in fields}
        return Scan(headers.arrange(self.origins, read, rows), bounds[:rows], faults[:rows], used)

    def _column(self, data: NDArray[np.uint8], spans: NDArray[np.int32]) -> pa.Array:
        offsets, values = np.empty(len(spans) + 1, np.int64), np.empty(len(data), np.uint8)
        csv_scan.unquote(data, spans, self.quote, offsets, values)
        return binary.from_offsets(offsets, values[: offsets[-1]])

    def first_row(self, data: bytes, *, final: bool) -> int | None:
        """A line end either ends a row or lies inside quotes. Read on in both ways.

        Where they agree, a row starts. If one meets an error that no option skips, then the other
        is right or the job fails: whoever reads up to here from a true row ends inside quotes.
        """
        if self.quote == csv_scan.NONE:
            return 0
        if b'"' not in data:
            return 0 if final or len(data) > limits.ROW_BYTES else None
        outside, inside = self._row_ends(b"", data, final), self._row_ends(b'"', data, final)
        if inside is None:
            return None if outside is None else 0
        ends = inside if outside is None else np.intersect1d(inside, outside)
        if not len(ends):
            return None
        end = int(ends[0])
        return min(len(data), end + (2 if data.startswith(b"\r\n", end) else 1))

    def _row_ends(self, before: bytes, data: bytes, final: bool) -> NDArray[np.int32] | None:
        """Where rows end in `data` if `before` precedes it; None if that breaks the quotes."""
        data = before + data + (b"\n" if final else b"")
        scan = replace(self, origins=()).scan(np.frombuffer(data, np.uint8, whole_lines(data)))
        unclosed = len(data) - scan.used > (0 if final else limits.ROW_BYTES + 1)
        return None if unclosed or AFTER_QUOTE in scan.faults else scan.bounds[:, 1] - len(before)


def lines_layout(name: str, options: InputOptions, folders: Mapping[str, bytes]) -> Delimited:
    """Each line is one cell. `--key` or `--columns` may give that column a name."""
    wanted = headers.wanted(options)
    own = {column.name for column in wanted if column.name not in folders}
    if len(own if options.key else {None, *own}) > 1:
        raise InputError(
            f"{name} is read as plain lines, which have only one column, and the options need "
            "more. If it is a table, pass --format csv or --format jsonl, and name the --key."
        )
    origins = [folders.get(column.name, 0) for column in wanted]
    return Delimited(tuple(origins if options.key else [0, *origins]))


def csv_layout(
    text: Text, options: InputOptions, folders: Mapping[str, bytes], usual: str
) -> Delimited | None:
    """Use up the header, and learn the layout from it. None for a file with nothing in it.

    `usual` is the delimiter that the file's extension suggests.
    """
    if options.columns:  # The first line is somebody's row, so nothing may be learned from it.
        header, delimiter = list(options.columns), options.delimiter or usual
        origins = headers.locate(options, f"{text.name} (as --columns has it)", header, folders)
        return Delimited(tuple(origins), len(header), ord(delimiter), _QUOTE)
    text.skip_blank(b" \t,;")
    hint = excel_hint(text)
    text.skip_blank(b" \t,;")
    if not text.peek_line():
        return None
    delimiters = options.delimiter or hint or usual + _DELIMITERS.replace(usual, "")
    found = _best_header(text, delimiters, options, folders)
    try:
        origins = headers.locate(options, text.name, found.names, folders)
    except InputError as error:
        raise InputError(f"{error} {_header_advice(text, delimiters, options, folders)}") from None
    text.skip_lines(found.lines)
    return Delimited(tuple(origins), len(found.names), ord(found.delimiter), _QUOTE, found.padded)


def excel_hint(text: Text) -> str | None:
    """Use up a line such as `sep=;`, and return its delimiter."""
    hint = _EXCEL_HINT.fullmatch(text.peek_line())
    if hint:
        text.skip_lines(1)
    return hint[1].decode() if hint else None


@dataclass(frozen=True)
class _Header:
    names: list[str]
    delimiter: str
    padded: bool
    lines: int

    def fits(self, options: InputOptions, folders: Mapping[str, bytes]) -> int:
        known = [*self.names, *folders]
        return sum(bool(headers.fitting(column.name, known)) for column in headers.wanted(options))


def _best_header(
    text: Text, delimiters: str, options: InputOptions, folders: Mapping[str, bytes]
) -> _Header:
    """The reading with the most wanted columns, and then with the most columns."""
    try:
        readings = [_parse_header(text.peek_lines(), delimiter) for delimiter in delimiters]
    except UnicodeDecodeError:
        raise InputError(
            f"{text.place(0)}: the header is not UTF-8. "
            "Name the file's encoding, as in --encoding windows-1252."
        ) from None
    # A delimiter that is neither expected nor there has nothing to speak for it.
    headers = [h for h in readings if h and (len(h.names) > 1 or h.delimiter == delimiters[0])]
    if not headers:
        raise InputError(
            f"{text.place(0)}: the header has a stray quote or an endless name. Mend it, check "
            "--delimiter, or pass --skip-rows if a title stands above the header."
        )
    if max(len(header.names) for header in headers) > limits.COLUMNS:
        raise InputError(
            f"{text.place(0)}: the header has more columns than the limit of {limits.COLUMNS}. "
            "Check the file's format and line ends."
        )
    return max(headers, key=lambda header: (header.fits(options, folders), len(header.names)))


def _parse_header(lines: Iterable[bytes], delimiter: str) -> _Header | None:
    first, second = itertools.tee(line.decode() for line in lines)
    spaced = delimiter != " "
    reader = csv.reader(first, delimiter=delimiter, strict=True, skipinitialspace=spaced)
    try:
        found = next(reader, [])
    except csv.Error:
        return None
    # A header typed as "a, b, c" says that the rows are typed like that too.
    unquoted = re.sub('"[^"]*"', "x", "".join(itertools.islice(second, reader.line_num)))
    gaps = unquoted.count(delimiter + " ")
    return _Header(found, delimiter, spaced and 0 < len(found) - 1 <= gaps, reader.line_num)


def _header_advice(
    text: Text, delimiters: str, options: InputOptions, folders: Mapping[str, bytes]
) -> str:
    with contextlib.suppress(InputError, UnicodeDecodeError):
        below = itertools.islice(text.peek_lines(), 1, _TITLE_LINES)
        for above, line in enumerate(below, text.lines + 1):
            for header in filter(None, (_parse_header([line], each) for each in delimiters)):
                if header.fits(options, folders) == len(headers.wanted(options)):
                    return f"Line {above + 1} looks like the header: pass --skip-rows {above}."
    return (
        "If that is not the header, see --skip-rows (for a title above it), "
        "--columns (for a file without one) and --delimiter."
    )
