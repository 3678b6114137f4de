"""The rows of a release: one for each block."""

from collections.abc import Iterator

import mmh3
import numpy as np
import pyarrow as pa

from grayalp._arrays import Ints, Words, binary_parts, to_arrow, to_numpy
from grayalp._privacy import layout
from grayalp._privacy.shard import NoisyShard


def schema(stored: bool, names: bool) -> pa.Schema:
    """The columns of a release with or without stored counts, and with or without names."""
    columns = {"shard": pa.int32(), "block": pa.int32(), "bits": pa.binary()}
    if stored:
        columns |= {"fingerprints": _list_of(pa.uint64()), "counts": _list_of(pa.int64())}
    if names:
        columns["names"] = _list_of(pa.binary())
    return pa.schema([pa.field(name, kind, nullable=False) for name, kind in columns.items()])


def _list_of(kind: pa.DataType) -> pa.DataType:
    return pa.list_(pa.field("element", kind, nullable=False))


def blocks(
    shard: int, shards: int, noisy: NoisyShard, named: pa.Table | None, columns: pa.Schema
) -> Iterator[pa.RecordBatch]:
    """One shard's rows, one at a time. `named` has the chosen `name`s and their `key`s."""
    count = len(noisy.table)
    stored = _starts(noisy.stored_fingerprints, shards, count)
    if named is not None:
        named = named.sort_by("key")
        names = _starts(to_numpy(named["key"], np.uint64), shards, count)
    for block, bits in enumerate(noisy.table):
        row = {"shard": [shard], "block": [block], "bits": [bits.tobytes()]}
        if "fingerprints" in columns.names:
            entries = slice(stored[block], stored[block + 1])
            row["fingerprints"] = _one_list(to_arrow(noisy.stored_fingerprints[entries]))
            row["counts"] = _one_list(to_arrow(noisy.stored_counts[entries]))
        if named is not None:
            here = named["name"][names[block] : names[block + 1]].combine_chunks()
            row["names"] = _one_list(here.sort())  # Byte order, which tells nothing of counts.
        yield pa.RecordBatch.from_pydict(row, columns)


def _starts(ascending: Words, shards: int, count: int) -> Ints:
    return np.searchsorted(layout.block_of(ascending, shards, count), np.arange(count + 1))


def _one_list(values: pa.Array) -> pa.Array:
    offsets = to_arrow(np.array([0, len(values)], np.int32))
    return pa.ListArray.from_arrays(offsets, values, _list_of(values.type))


def checksum(group: pa.RecordBatch) -> str:
    """A digest of a row group's values, however Parquet has encoded them."""
    digest = mmh3.mmh3_x64_128()

    def feed(column: pa.Array) -> None:
        if pa.types.is_list(column.type):
            digest.update(np.diff(to_numpy(column.offsets, np.int32)).data)
            feed(column.flatten())
        elif pa.types.is_binary(column.type):
            offsets, data = binary_parts(column)
            digest.update(np.diff(offsets).data)
            digest.update(data[offsets[0] : offsets[-1]].data)
        else:
            digest.update(to_numpy(column, np.dtype(str(column.type)).type).data)

    for column in group.columns:
        feed(column)
    return digest.digest().hex()


def joined(table: pa.Table) -> pa.RecordBatch:
    """A table with rows as one batch."""
    (batch,) = table.combine_chunks().to_batches()
    return batch
