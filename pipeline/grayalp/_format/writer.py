"""Writing a release, one row group at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from grayalp._format import rows
from grayalp._format.footer import MAX_GROUP_ROWS, Footer

_GROUP_BYTES = 1 << 20  # A lookup reads one row group whole.


def write(file: BinaryIO, footer: Footer, blocks: Iterable[pa.RecordBatch]) -> None:
    """`blocks` come in shard and block order, and `footer.shards` describes them."""
    schema = rows.schema(bool(footer.heavy_threshold), bool(footer.name_threshold))
    groups = []
    with pq.ParquetWriter(
        file,
        schema,
        compression="zstd",
        compression_level=1,  # Noise has no repeats for a higher level to find.
        use_dictionary=False,
        write_statistics=["shard", "block"],
        write_page_checksum=True,
        store_schema=False,
    ) as writer:
        for group in _groups(blocks):
            writer.write_batch(group)
            groups.append((len(group), rows.checksum(group)))
        writer.add_key_value_metadata(replace(footer, row_groups=tuple(groups)).to_metadata())


def _groups(blocks: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    waiting, size = [], 0
    for block in blocks:
        waiting.append(block)
        size += block.nbytes
        if size >= _GROUP_BYTES or len(waiting) == MAX_GROUP_ROWS:
            yield rows.joined(pa.Table.from_batches(waiting))
            waiting, size = [], 0
    if waiting:
        yield rows.joined(pa.Table.from_batches(waiting))
