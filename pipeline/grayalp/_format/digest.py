"""The digest of a row group, which the footer records."""

import mmh3
import numpy as np
import pyarrow as pa

from grayalp._arrays import binary_parts, is_valid, to_numpy, without_nulls


def checksum(group: pa.RecordBatch) -> str:
    """A digest of a row group's values, however Parquet has encoded them."""
    digest = mmh3.mmh3_x64_128()

    def feed(column: pa.Array) -> None:
        if pa.types.is_list(column.type):
            digest.update(np.diff(to_numpy(column.offsets, np.int32)).data)
            feed(column.flatten())
        elif pa.types.is_binary(column.type) or pa.types.is_string(column.type):
            offsets, data = binary_parts(column)
            digest.update(np.diff(offsets).data)
            digest.update(data[offsets[0] : offsets[-1]].data)
        else:
            digest.update(to_numpy(column, np.dtype(str(column.type)).type).data)

    for field, column in zip(group.schema, group.columns, strict=True):
        if field.nullable:
            digest.update(is_valid(column).data)
        feed(without_nulls(column))
    return digest.digest().hex()
