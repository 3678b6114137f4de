"""What crosses a shuffle: a few numbers and a table of rows, as plain bytes of bounded size."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import astuple

import pyarrow as pa

from grayalp._read import Dropped
from grayalp.errors import Error

MAX_BYTES = 2 << 20  # Flink refuses very large records. One row may pass this: keys reach 1 MiB.
_HEADER = struct.Struct("<4q")


def pack(rows: pa.Table, bound: int) -> Iterator[bytes]:
    """`bound` is the one that these rows obey, or 0 if they have yet to be bounded."""
    if len(rows) > 1 and rows.nbytes > MAX_BYTES:
        yield from pack(rows.slice(0, len(rows) // 2), bound)
        yield from pack(rows.slice(len(rows) // 2), bound)
        return
    sink = pa.BufferOutputStream()
    sink.write(_HEADER.pack(bound, 0, 0, 0))
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write_table(rows)
    yield sink.getvalue().to_pybytes()


def note(bound: int, dropped: Dropped) -> bytes:
    """A parcel without rows. Tallies of dropped rows travel so, since not all runners count."""
    return _HEADER.pack(bound, *astuple(dropped))


class Unpacker:
    """Iterates once over the tables of some parcels, and gathers their headers on the way."""

    def __init__(self, parcels: Iterable[bytes]) -> None:
        self._parcels = parcels
        self.bounds: set[int] = set()
        self.dropped = Dropped(0, 0, 0)

    def __iter__(self) -> Iterator[pa.Table]:
        for parcel in self._parcels:
            bound, *dropped = _HEADER.unpack_from(parcel)
            self.bounds.add(bound)
            if len(parcel) == _HEADER.size:
                self.dropped += Dropped(*dropped)
            else:
                yield pa.ipc.open_stream(pa.py_buffer(parcel)[_HEADER.size :]).read_all()


def the_bound(bounds: set[int]) -> int:
    """Noise scaled to one bound does not protect rows that were cut to another."""
    if len(bounds) != 1:
        raise Error(
            f"retried workers chose different bounds, {sorted(bounds)}, so nothing was published. "
            "Run the job again, or give --max-contributions a number."
        )
    return next(iter(bounds))
