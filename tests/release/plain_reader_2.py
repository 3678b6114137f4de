"""A reader of format 2, written from docs/format.md alone. It imports nothing of ours."""

import json
import math

import mmh3
import pyarrow.parquet as pq


def read(path, keys):
    """For each simple key, its estimate and its unbiased estimate."""
    footer = json.loads(pq.read_metadata(path).metadata[b"grayalp"])
    assert footer["format_version"] == 2
    rows = pq.read_table(path).to_pylist()
    blocks = {(row["shard"], row["block"]): row["levels"] for row in rows if row["levels"]}
    stored = {row.get("fingerprint", row.get("key")): row["count"] for row in rows}
    step, lowest = footer["step"], -1 / math.expm1(footer["rate"] / 2**48)
    for key in keys:
        f = mmh3.hash128(key.encode(), footer["keys"]["hash_seed"], signed=False) % 2**64
        if (count := stored.get(key if footer["privacy"]["delta"] else f)) is not None:
            yield min(count, footer["max_count"]), count
            continue
        shard, rest = divmod((f >> 32) * len(footer["shards"]), 2**32)
        count, size = footer["shards"][shard]
        level = blocks[shard, rest * count >> 32][f % 2**32 * size >> 32]
        value = 1 + (level - 1) * step if level else lowest
        (zeros, levels), slots = footer["sums"][shard], count * size
        total = zeros * lowest + (slots - zeros) * (1 - step) + levels * step
        estimate = min(max(value, 0), footer["threshold"] - 1, footer["max_count"])
        yield estimate, value - (total - value) / (slots - 1)
