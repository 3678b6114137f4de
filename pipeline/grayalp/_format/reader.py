"""Reading a release by row group. Nothing leaves this file before it has passed its checksum.

Parquet's own checksums cover neither page headers nor the offsets in its footer, so the values of
each row group are checked against a digest in our JSON, which has a digest too.
"""

import os
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from grayalp._arrays import Floats, Ints, Words, binary_parts, to_numpy
from grayalp._errors import Error, ReleaseError, UsageError
from grayalp._format import footer, rows
from grayalp._format.footer import damaged
from grayalp._privacy import layout
from grayalp._storage import Files, StorageError

MAX_FOOTER_BYTES = 64 << 20  # Enough for a release of over 100 GB.
_MAX_FOOTER_ITEMS = 1 << 18
_MAX_GROUP_BYTES = 1 << 30  # Only names can bring a row group past a few MiB.
_CACHE_BYTES = 512 << 20


@dataclass(frozen=True)
class Group:
    """One verified row group."""

    first_row: int
    table: Words  # The blocks, end to end.
    starts: Ints  # For each block, in words.
    sizes: Ints
    density: Floats  # For each block, the share of its bits that are 1.
    stored_fingerprints: Words  # Ascending.
    stored_counts: Ints
    names: pa.Array | None
    nbytes: int


class ReleaseFile:
    """An open release. It keeps the row groups that it read last, and may be shared by threads."""

    def __init__(self, path: str, source: pa.NativeFile | None = None) -> None:
        self.path = path
        self._source = _open(path) if source is None else source
        self._lock = threading.Lock()
        self._cache: OrderedDict[int, Group] = OrderedDict()
        self._cached_bytes = 0
        try:
            with self._reading():
                self.size: int = self._source.size()
                self._parquet = self._open_parquet()
                self.footer = footer.parse(self._parquet.metadata.metadata or {}, path)
                self._check_shape()
        except Error:
            self._source.close()
            raise
        self._blocks, self._block_bytes = np.array(self.footer.shards).T
        self._shard_starts = np.cumsum(self._blocks) - self._blocks
        self._group_starts = np.cumsum([0, *(count for count, _ in self.footer.row_groups)])

    def close(self) -> None:
        with self._lock:
            self._source.close()
            self._cache.clear()

    def locate(self, fingerprints: Words) -> tuple[Ints, Ints]:
        """The row of each fingerprint's block, and that row's group."""
        shard = layout.shard_of(fingerprints, len(self._blocks))
        block = layout.block_of(fingerprints, len(self._blocks), self._blocks[shard])
        row = self._shard_starts[shard] + block
        return row, np.searchsorted(self._group_starts, row, "right") - 1

    def groups(self) -> Iterator[Group]:
        """Every row group, read afresh."""
        for index in range(len(self.footer.row_groups)):
            with self._lock:
                group = self._read(index)
            yield group

    def group(self, index: int) -> Group:
        with self._lock:
            if index not in self._cache:
                self._cache[index] = self._read(index)
                self._cached_bytes += self._cache[index].nbytes
            self._cache.move_to_end(index)
            while self._cached_bytes > _CACHE_BYTES and len(self._cache) > 1:
                self._cached_bytes -= self._cache.popitem(last=False)[1].nbytes
            return self._cache[index]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except Error:
            raise
        except (StorageError, FileNotFoundError) as error:
            cause = error.strerror
            raise ReleaseError(f"cannot read {self.path}: {cause}. Open it again.") from None
        except (pa.ArrowException, OSError, ValueError, MemoryError) as error:
            raise damaged(self.path, f"it cannot be read ({error})") from None

    def _open_parquet(self) -> pq.ParquetFile:
        tail = self._source.read_at(8, self.size - 8) if self.size >= 12 else b""
        if tail[4:] != b"PAR1":
            raise ReleaseError(
                f"{self.path} is not a grayalp release, or is truncated: it does not end as a "
                "Parquet file does. Give a whole file that `grayalp build` wrote."
            )
        if int.from_bytes(tail[:4], "little") > MAX_FOOTER_BYTES:
            raise damaged(self.path, "its footer claims to be over the limit of 64 MiB")
        return pq.ParquetFile(
            self._source,
            page_checksum_verification=True,
            thrift_container_size_limit=_MAX_FOOTER_ITEMS,
        )

    def _check_shape(self) -> None:
        columns = rows.schema(bool(self.footer.heavy_threshold), bool(self.footer.name_threshold))
        if not self._parquet.schema_arrow.equals(columns):
            raise damaged(self.path, "its columns are not those of a release")
        found = self._parquet.metadata
        expected = (len(self.footer.row_groups), sum(blocks for blocks, _ in self.footer.shards))
        if (found.num_row_groups, found.num_rows) != expected:
            raise damaged(self.path, "it does not hold the shards and blocks that its footer lists")

    def _read(self, index: int) -> Group:
        if self._source.closed:
            raise UsageError(f"{self.path} has been closed. Open it again.")
        count, digest = self.footer.row_groups[index]
        with self._reading():
            claimed = self._parquet.metadata.row_group(index)
            if claimed.num_rows != count or not 0 < claimed.total_byte_size < _MAX_GROUP_BYTES:
                raise ValueError(f"row group {index} has the wrong size")
            # A batch of known length, so that no count in a damaged header sizes an allocation.
            batch = next(self._parquet.iter_batches(count, [index], use_threads=False), None)
            if batch is None or len(batch) != count:
                raise ValueError(f"row group {index} lacks rows")
            batch.validate(full=True)
            if rows.checksum(batch) != digest:
                raise ValueError(f"row group {index} fails its checksum")
            return self._unpack(batch, int(self._group_starts[index]))

    def _unpack(self, batch: pa.RecordBatch, first_row: int) -> Group:
        """Check what a stranger's checksums cannot vouch for: all that a lookup indexes with."""
        row = np.arange(first_row, first_row + len(batch))
        shard = np.searchsorted(self._shard_starts, row, "right") - 1
        offsets, data = binary_parts(batch["bits"])
        if not (
            np.array_equal(to_numpy(batch["shard"], np.int32), shard)
            and np.array_equal(to_numpy(batch["block"], np.int32), row - self._shard_starts[shard])
            and np.array_equal(np.diff(offsets), self._block_bytes[shard])
        ):
            raise ValueError("its blocks are not those that its footer lists")
        table = data[offsets[0] : offsets[-1]].view(np.uint64)
        sizes = self._block_bytes[shard] // 8
        starts = np.cumsum(sizes) - sizes
        ones = np.add.reduceat(np.bitwise_count(table), starts, dtype=np.int64)

        keys, counts = np.empty(0, np.uint64), np.empty(0, np.int64)
        if self.footer.heavy_threshold:
            keys = to_numpy(batch["fingerprints"].flatten(), np.uint64)
            counts = to_numpy(batch["counts"].flatten(), np.int64)
            if len(keys) != len(counts) or np.any(keys[1:] <= keys[:-1]):
                raise ValueError("its stored counts are out of order")
        names = batch["names"].flatten() if self.footer.name_threshold else None
        density = ones / (64 * sizes)
        return Group(first_row, table, starts, sizes, density, keys, counts, names, batch.nbytes)


def _open(path: str) -> pa.NativeFile:
    try:
        return Files().open_for_arrow(path)
    except (OSError, pa.ArrowException, ValueError) as error:
        cause = os.strerror(code) if (code := getattr(error, "errno", None)) else error
        raise ReleaseError(f"cannot open the release {path}: {cause}. Check the path.") from None
