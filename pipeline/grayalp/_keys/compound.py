"""Keys of several parts as one string of bytes.

Each zero byte of a part becomes 00 01, and 00 00 stands between parts. So the parts can be told
apart again, and joined keys sort as their tuples do. A key of one part is left as it is.
"""

from collections.abc import Sequence

import pyarrow as pa

from grayalp._keys import binary

_ZERO, _ESCAPED_ZERO, _BETWEEN = b"\0", b"\0\1", b"\0\0"


def join(parts: Sequence[pa.Array]) -> pa.Array:
    """One key for each row of some binary arrays; null where a part is."""
    if len(parts) == 1:
        return parts[0]
    import pyarrow.compute as pc  # A lookup of a simple key does not wait for this import.

    escaped = [
        part if binary.data_of(part).all() else pc.replace_substring(part, _ZERO, _ESCAPED_ZERO)
        for part in map(binary.large, parts)
    ]
    return pc.binary_join_element_wise(*escaped, binary.scalar(_BETWEEN))


def join_one(parts: Sequence[bytes]) -> bytes:
    """One key of two or more parts."""
    return _BETWEEN.join([part.replace(_ZERO, _ESCAPED_ZERO) for part in parts])


def split(keys: pa.Array, parts: int) -> list[pa.Array]:
    """Undo `join`. Raises ValueError for a key with another number of parts."""
    if parts == 1:
        return [keys]
    import pyarrow.compute as pc

    pieces = pc.split_pattern(binary.large(keys), _BETWEEN)
    if set(pc.list_value_length(pieces).unique().to_pylist()) - {parts}:
        raise ValueError(f"a stored key does not have {parts} parts")
    columns = (pc.list_slice(pieces, part, part + 1).flatten() for part in range(parts))
    return [pc.replace_substring(column, _ESCAPED_ZERO, _ZERO) for column in columns]
