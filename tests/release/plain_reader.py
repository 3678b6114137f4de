"""A reader of small counts, written from docs/format.md alone. It imports nothing of ours."""

import json
import math

import mmh3
import pyarrow.parquet as pq


def splitmix(state, index):
    x = (state + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def path_of(code, steps):
    """The position that each of the first steps flips, for the linear construction."""
    d, generator = code["inner_length"], [int(row, 16) for row in code["generator"]]
    positions, message = [], 0
    while len(positions) < steps:
        change = 0
        for j, row in enumerate(generator):
            change ^= row * ((message ^ (message + 1)) >> j & 1)
        positions += [i for i in range(3 * d) if change >> i % d & 1]
        message += 1
    return positions[:steps]


def read(path, keys, steps=300):
    footer = json.loads(pq.read_metadata(path).metadata[b"grayalp"])
    assert footer["format_version"] == 1
    blocks = {(row["shard"], row["block"]): row for row in pq.read_table(path).to_pylist()}
    positions = path_of(footer["code"], min(steps, footer["code"]["max_value"]))
    p = footer["ladder"]["flip"] / 2**16
    for key in keys:
        f = mmh3.hash128(key.encode(), footer["keys"]["hash_seed"], signed=False) % 2**64
        shard, rest = divmod((f >> 32) * len(footer["shards"]), 2**32)
        row = blocks[shard, rest * footer["shards"][shard][0] >> 32]
        if f in row.get("fingerprints", ()):
            yield max(0, row["counts"][row["fingerprints"].index(f)])
            continue
        table, size = int.from_bytes(row["bits"], "little"), 8 * len(row["bits"])
        q = max(table.bit_count() / size, p)
        scores, ones = [0.0], set()
        for position in positions:
            slot = (splitmix(f, position) >> 32) * size >> 32
            gain = math.log((1 - p) / q if table >> slot & 1 else p / (1 - q))
            scores.append(scores[-1] + (-gain if position in ones else gain))
            ones ^= {position}
        yield scores.index(max(scores)) * footer["ladder"]["step"]
