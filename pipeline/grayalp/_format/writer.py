"""Writing a release, one row group at a time."""

import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from grayalp._format import digest
from grayalp._format.footer import MAX_GROUP_BLOCKS, Footer

_GROUP_BYTES = 1 << 20  # A lookup reads one row group whole.


def write(file: BinaryIO, footer: Footer, blocks: Iterable[pa.RecordBatch]) -> None:
    """Each batch is one block. They come in the order of `footer.shards`."""
    groups, listed = _groups(blocks), []
    first = next(groups)
    with (
        pq.ParquetWriter(
            file,
            first[0].schema,
            compression="zstd",
            compression_level=1,  # Noise has no repeats for a higher level to find.
            use_dictionary=False,
            write_statistics=["shard", "block"],
            write_page_checksum=True,
            store_schema=False,
        ) as writer,
        ThreadPoolExecutor(1) as pool,
    ):
        writing: Future[None] | None = None  # One group is compressed while the next is gathered.
        for group in itertools.chain([first], groups):
            (rows,) = pa.Table.from_batches(group).combine_chunks().to_batches()
            listed.append((len(group), digest.checksum(rows)))
            if writing:
                writing.result()
            writing = pool.submit(writer.write_batch, rows, row_group_size=len(rows))
        if writing:
            writing.result()
        writer.add_key_value_metadata(replace(footer, row_groups=tuple(listed)).to_metadata())


def _groups(blocks: Iterable[pa.RecordBatch]) -> Iterator[list[pa.RecordBatch]]:
    waiting, size = [], 0
    for block in blocks:
        waiting.append(block)
        size += block.nbytes
        if size >= _GROUP_BYTES or len(waiting) == MAX_GROUP_BLOCKS:
            yield waiting
            waiting, size = [], 0
    if waiting:
        yield waiting
