"""The ALP projection of one shard: size the table, write the codewords, flip every bit."""

from fractions import Fraction

import numpy as np

from grayalp._arrays import Bytes, Ints, Words
from grayalp._privacy import coins, laplace, layout
from grayalp._privacy.coins import Source
from grayalp._privacy.plan import Plan

MIN_SHARD_BYTES = 2048  # A heavy key sets about 1% of a table of this size.
SIZE_MARGIN = 3  # In scales of the sizing noise, so that a table is seldom too small.
_STORED_PER_BLOCK = 4096  # As many stored counts as fill the largest block's bytes.
_CHUNK = 1 << 15  # Keys, or bytes, handled at a time: the temporaries stay in cache.


def noisy_mass(counts: Ints, plan: Plan, source: Source) -> int:
    """Σ min(count, cap) with Laplace noise. One record moves the sum by at most 1."""
    capped = np.minimum(counts, plan.mass_cap)
    # Summed in Python integers, so that no input can wrap it around.
    mass = sum(int(capped[i : i + _CHUNK].sum()) for i in range(0, len(capped), _CHUNK))
    exact = np.array([min(mass, 2**61)])
    return int(laplace.add_noise(exact, plan.per_record(plan.budget.sizing), source)[0])


def table_shape(mass: int, stored: int, plan: Plan) -> tuple[int, int]:
    """Blocks, and bytes in each, from the noisy mass and the public number of stored counts."""
    padded = mass + SIZE_MARGIN / plan.per_record(plan.budget.sizing)
    size = max(int(padded / plan.ladder.step / Fraction(plan.load) / 8), MIN_SHARD_BYTES)
    blocks = max(-(-size // layout.MAX_BLOCK_BYTES), -(-stored // _STORED_PER_BLOCK))
    return blocks, max(8 * -(-size // (8 * blocks)), MIN_SHARD_BYTES)


def project(fingerprints: Words, steps: Ints, shape: tuple[int, int], plan: Plan) -> Bytes:
    """The table before noise, of the given shape: the OR of every key's hashed codeword."""
    table = np.zeros(shape, np.uint8)
    present = np.flatnonzero(steps)  # Step 0 encodes to zeros.
    for start in range(0, len(present), _CHUNK):
        rows = present[start : start + _CHUNK]
        keys = fingerprints[rows]
        blocks = layout.block_of(keys, plan.shards, len(table))
        layout.scatter(table, blocks, keys, plan.code.encode_packed(steps[rows]))
    return table


def randomize(table: Bytes, flip: int, source: Source) -> None:
    """Flip each bit of the table in place, used or not, with probability flip / 2**16."""
    flat = table.reshape(-1)
    for start in range(0, len(flat), _CHUNK):
        part = flat[start : start + _CHUNK]
        part ^= coins.flips(len(part), flip, source)
