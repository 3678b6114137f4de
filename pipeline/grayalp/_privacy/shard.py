"""From one shard's exact counts to all that the shard publishes."""

from dataclasses import dataclass

import numpy as np

from grayalp._arrays import Bytes, Ints, Words
from grayalp._privacy import heavy, laplace, layout, projection
from grayalp._privacy.coins import Source
from grayalp._privacy.plan import Plan


@dataclass(frozen=True)
class NoisyShard:
    table: Bytes  # (blocks, block bytes)
    stored_fingerprints: Words  # Ascending. Empty unless the mechanism is `threshold`.
    stored_counts: Ints


def privatise(
    shard: int, fingerprints: Words, counts: Ints, plan: Plan, source: Source
) -> NoisyShard:
    """`fingerprints` are distinct, and `counts` their totals. An empty shard takes every step."""
    present = np.flatnonzero(counts)
    fingerprints, counts = fingerprints[present], np.minimum(counts[present], plan.max_count)

    stored, stored_counts = fingerprints[:0], counts[:0]
    if plan.heavy:
        span = layout.shard_range(shard, plan.shards)
        stored, exact, rest = heavy.choose(fingerprints, counts, span, plan.heavy, source)
        stored_counts = laplace.add_noise(exact, plan.per_record(plan.budget.counts), source)
        fingerprints, counts = fingerprints[rest], np.minimum(counts[rest], plan.max_projected)

    shape = projection.table_shape(projection.noisy_mass(counts, plan, source), len(stored), plan)
    table = projection.project(fingerprints, plan.ladder.round(counts, source), shape, plan)
    projection.randomize(table, plan.ladder.flip, source)
    return NoisyShard(table, stored, stored_counts)
