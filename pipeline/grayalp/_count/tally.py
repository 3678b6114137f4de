"""Running totals by key."""

from typing import Any

import numpy as np
import pyarrow as pa
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from grayalp._arrays import Ints, Words, to_arrow
from grayalp._count import rows as table
from grayalp._privacy.bounding import SATURATED
from robustgray._jit import kernel

_U = np.uint64
_AHEAD = 24  # Rows between asking for a slot and using it: about one trip to memory.
_FIRST_SLOTS = 1 << 12


class KeyTally:
    """Totals by fingerprint, in a hash table of (fingerprint, total) slots. Total 0 is empty."""

    def __init__(self) -> None:
        self._slots = np.zeros((_FIRST_SLOTS, 2), np.uint64)
        self._used = 0

    @property
    def nbytes(self) -> int:
        return 16 * self._used

    def add(self, rows: pa.Table) -> None:
        keys = table.keys_of(rows)
        counts = table.counts_if_any(rows)
        done = 0
        while True:
            room = len(self._slots) * 5 // 8 - self._used
            done, added = _add(self._slots, keys, counts, done, room)
            self._used += added
            if done == len(keys):
                return
            old = self.totals()
            growth = 4 if len(self._slots) < 1 << 22 else 2
            self._slots = np.zeros((growth * len(self._slots), 2), np.uint64)
            _add(self._slots, table.keys_of(old), table.counts_of(old), 0, len(self._slots))

    def totals(self) -> pa.Table:
        keys, counts = _entries(self._slots, self._used)
        return pa.table({"key": to_arrow(keys), "count": to_arrow(counts)})


class NameTally:
    """Totals by the key's exact bytes: two names of one fingerprint must not pool their counts."""

    def __init__(self) -> None:
        empty = {"key": pa.uint64(), "name": pa.binary(), "count": pa.int64()}
        self._parts = [pa.schema(empty).empty_table()]
        self._waiting = 0
        self.nbytes = 0

    def add(self, rows: pa.Table) -> None:
        self._parts.append(table.with_counts(rows, table.counts_of(rows)))
        self._waiting += len(rows)
        # Few enough rows are summed at once that saturated counts cannot overflow.
        if self._waiting >= 1 << 21:
            self.totals()

    def totals(self) -> pa.Table:
        rows = pa.concat_tables(self._parts)
        which, names = table.distinct(rows["name"])
        keys, sums = np.empty(len(names), np.uint64), np.zeros(len(names), np.int64)
        keys[which] = table.keys_of(rows)
        np.add.at(sums, which, table.counts_of(rows))
        counts = np.minimum(sums, SATURATED)
        totals = pa.table({"key": to_arrow(keys), "name": names, "count": to_arrow(counts)})
        self._parts, self._waiting, self.nbytes = [totals], 0, totals.nbytes
        return totals


def new_tally(with_names: bool) -> KeyTally | NameTally:
    return NameTally() if with_names else KeyTally()


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(context: Any, address: Any) -> Any:
    """Ask the processor for the cache line at an address. numba has no word for this."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, flag = cgutils.voidptr_t, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], pointer), flag(1), flag(3), flag(1)])

    return types.void(types.uint64), generate


@kernel
def _add(slots: Words, keys: Words, counts: Ints, start: int, room: int) -> tuple[int, int]:
    """Add rows from `start` until `room` new keys are in. Returns the next row, and the new keys.

    Slots go by a fingerprint's low bits, since a shard's fingerprints share their high ones.
    """
    mask, base, added = _U(len(slots) - 1), _U(slots.ctypes.data), 0
    for row in range(start, len(keys)):
        if row + _AHEAD < len(keys):
            _prefetch(base + _U(16) * (keys[_U(row + _AHEAD)] & mask))
        key = keys[_U(row)]
        at = key & mask
        while slots[at, 0] != key and slots[at, 1]:
            at = (at + _U(1)) & mask
        added += slots[at, 1] == 0
        if added > room:
            return row, room
        slots[at, 0] = key
        count = _U(counts[_U(row)]) if len(counts) else _U(1)
        slots[at, 1] = min(slots[at, 1] + count, _U(SATURATED))
    return len(keys), added


@kernel
def _entries(slots: Words, used: int) -> tuple[Words, Ints]:
    keys, counts = np.empty(used + 1, np.uint64), np.empty(used + 1, np.int64)
    size = 0
    for at in range(len(slots)):
        keys[size], counts[size] = slots[at, 0], slots[at, 1]
        size += slots[at, 1] != 0
    return keys[:used], counts[:used]
