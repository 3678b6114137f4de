"""JSON Lines: one object on each line."""

import json
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from grayalp._errors import InputError
from grayalp._keys import binary
from grayalp._options.inputs import InputOptions
from grayalp._read import headers, json_scan
from grayalp._read.blocks import Layout, Scan, most_lines, scan_buffers
from grayalp._read.text import Text, whole_lines


class JsonLines(Layout):
    """There is no header, so a field's name must be exact, and a folder's column hides a field."""

    def __init__(self, wanted: Sequence[headers.Wanted], folders: Mapping[str, bytes]) -> None:
        self._fields = [column for column in wanted if column.name not in folders]
        self._origins = [
            folders[column.name] if column.name in folders else self._fields.index(column)
            for column in wanted
        ]
        paths = [field.name.encode("utf-8", "surrogateescape") for field in self._fields]
        self._lengths = np.array([len(path) for path in paths], np.int64)
        self._paths = np.zeros((len(paths), self._lengths.max(initial=0)), np.uint8)
        for row, path in zip(self._paths, paths, strict=True):
            row[: len(path)] = list(path)
        self.unseen = set(self._fields)
        """The wanted fields that no row has had so far."""

    def scan(self, block: bytes, *, final: bool) -> Scan:
        data = np.frombuffer(block, np.uint8, whole_lines(block))
        bounds, spans, faults = scan_buffers(most_lines(data), len(self._fields))
        rows = json_scan.scan(data, self._paths, self._lengths, bounds, spans, faults)
        read = {}
        for at, field in enumerate(self._fields):
            if field in self.unseen and spans[at, :rows].any():
                self.unseen.remove(field)
            read[at] = _column(data, spans[at, :rows], field.is_count, faults)
        columns = headers.arrange(self._origins, read, rows)
        return Scan(columns, bounds[:rows], faults[:rows], len(data))


def _column(
    data: NDArray[np.uint8], spans: NDArray[np.int32], is_count: bool, faults: NDArray[np.uint8]
) -> pa.Array:
    offsets, values = np.empty(len(spans) + 1, np.int64), np.empty(len(data), np.uint8)
    json_scan.spell(data, spans, is_count, faults, offsets, values)
    return binary.from_offsets(offsets, values[: offsets[-1]])


def jsonl_layout(text: Text, options: InputOptions, folders: Mapping[str, bytes]) -> JsonLines:
    text.skip_blank()
    first = text.peek_line().strip()
    # Some lines of such a file may be whole objects, and skipping the others would lose rows.
    if first in (b"{", b"[", b"[]") or first.startswith(b"[{"):
        raise InputError(
            f"{text.name} is one JSON document, not JSON Lines. Write one object on each line: "
            "`jq -c '.[]'` does that for an array."
        )
    headers.require_key(options, text.name, field_names(text))
    return JsonLines(headers.wanted(options), folders)


def field_names(text: Text) -> list[str]:
    """The fields of the next line, for a message."""
    try:
        return list(_paths(json.loads(text.peek_line()), ""))
    except (ValueError, RecursionError):
        return []


def _paths(value: object, prefix: str) -> Iterator[str]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _paths(inner, f"{prefix}{name}.")
    elif prefix:
        yield prefix[:-1]
