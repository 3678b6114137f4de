"""What crosses a shuffle: a few numbers and a table of rows, as plain bytes of bounded size.

Beam's local runner holds a shuffle in memory, and copies it half a dozen times. There the rows go
to a private file in staging, and the parcel only says where.
"""

import os
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import astuple
from functools import cache

import pyarrow as pa

from grayalp._errors import Error
from grayalp._read import Dropped

MAX_BYTES = 2 << 20  # Flink refuses very large records. One row may pass this: keys reach 1 MiB.
SPILL_BYTES = 4 << 10  # Smaller tables are not worth a trip to a file.

_COLUMNS = {"key": pa.uint64(), "unit": pa.binary(), "name": pa.binary(), "count": pa.int64()}
_NOTE, _INLINE, _SPILLED = range(3)
# Kind, a bit for each column, and the bound that the rows obey (0 before bounding). Eight bytes, so
# that the rows after it stay aligned.
_HEADER = struct.Struct("<HHI")
_DROPPED = struct.Struct("<3q")
_PLACE = struct.Struct("<2q")  # Offset and length. The file's path follows.


class Packer:
    """For one bundle. `new_spill` makes an empty private file and gives its path."""

    def __init__(self, new_spill: Callable[[], str] | None) -> None:
        self._new_spill = new_spill and cache(new_spill)

    def pack(self, parts: Iterable[tuple[int, pa.Table]], bound: int) -> list[tuple[int, bytes]]:
        """A parcel, or several, for each route's table."""
        parcels = []
        with ExitStack() as stack:
            spill = None
            for route, rows in parts:
                present = sum(
                    1 << i for i, name in enumerate(_COLUMNS) if name in rows.schema.names
                )
                for data in _serialized(rows, capped=not self._new_spill):
                    kind, body = _INLINE, data
                    if self._new_spill and len(data) >= SPILL_BYTES:
                        spill = spill or stack.enter_context(open(self._new_spill(), "ab"))
                        kind = _SPILLED
                        body = _PLACE.pack(spill.tell(), len(data)) + os.fsencode(spill.name)
                        spill.write(data)
                    parcels.append((route, _HEADER.pack(kind, present, bound) + body))
        return parcels


def _serialized(rows: pa.Table, capped: bool) -> Iterator[pa.Buffer]:
    waiting = rows.select([name for name in _COLUMNS if name in rows.schema.names]).to_batches()
    while waiting:
        batch = waiting.pop()
        if capped and len(batch) > 1 and pa.ipc.get_record_batch_size(batch) > MAX_BYTES:
            waiting += [batch.slice(0, len(batch) // 2), batch.slice(len(batch) // 2)]
        else:
            yield batch.serialize()


def note(bound: int, dropped: Dropped) -> bytes:
    """A parcel without rows. Tallies of dropped rows travel so, since not all runners count."""
    return _HEADER.pack(_NOTE, 0, bound) + _DROPPED.pack(*astuple(dropped))


class Unpacker:
    """Iterates once over the tables of some parcels, and gathers their headers on the way."""

    def __init__(self, parcels: Iterable[bytes]) -> None:
        self._parcels = parcels
        self.bounds: set[int] = set()
        self.dropped = Dropped()

    def __iter__(self) -> Iterator[pa.Table]:
        with ExitStack() as stack:
            opened = cache(lambda path: stack.enter_context(pa.OSFile(os.fsdecode(path))))
            for parcel in self._parcels:
                kind, present, bound = _HEADER.unpack_from(parcel)
                self.bounds.add(bound)
                body = pa.py_buffer(parcel)[_HEADER.size :]
                if kind == _NOTE:
                    self.dropped += Dropped(*_DROPPED.unpack(body))
                    continue
                if kind == _SPILLED:
                    offset, length = _PLACE.unpack_from(body)
                    spill = opened(parcel[_HEADER.size + _PLACE.size :])
                    spill.seek(offset)
                    body = spill.read_buffer(length)
                yield pa.Table.from_batches([pa.ipc.read_record_batch(body, _schema(present))])


@cache
def _schema(present: int) -> pa.Schema:
    return pa.schema([field for i, field in enumerate(_COLUMNS.items()) if present >> i & 1])


def the_bound(bounds: set[int]) -> int:
    """Noise scaled to one bound does not protect rows that were cut to another."""
    if len(bounds) != 1:
        raise Error(
            f"retried workers chose different bounds, {sorted(bounds)}, so nothing was published. "
            "Run the job again, or give --max-contributions a number."
        )
    return next(iter(bounds))
