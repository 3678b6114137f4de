"""Contribution bounding: at most L records of each unit, chosen from that unit's totals alone.

A unit's salt is a hash of its bytes under the release's sampling seed. The salt orders the unit's
keys and drives its sample, so row order, file boundaries and retries change nothing. It is not
noise: the guarantee holds for every salt.
"""

import numpy as np
from numpy.typing import NDArray

from grayalp._arrays import Ints, Words
from grayalp._privacy.layout import mix
from robustgray._jit import kernel

SATURATED = 1 << 40  # Sums stop here, above any --max-count, so that no sum of sums can wrap.
_KEYS_KEPT = 1 << 14

_U = np.uint64


def keys_kept(bound: int) -> int:
    """How many distinct keys of a unit enter its sample: the first ones in its salted order.

    This is what bounds the memory of a huge unit. A key among the first of all the unit's keys is
    among the first in any part of its rows, so pruning parts early loses none of that key's count.
    """
    return max(_KEYS_KEPT, bound)


@kernel
def merge(
    units: NDArray[np.int32], salts: Words, keys: Words, ranks: Ints, counts: Ints, keep: int
) -> tuple[Ints, Ints, Ints]:
    """Total the counts of each (unit, key), and keep each unit's first `keep` keys.

    Row i belongs to unit number units[i], which indexes `salts`. A key is a fingerprint and a rank,
    which tells apart, and orders, names of equal fingerprint; `ranks` is empty if there are none.
    Returns `rows` (one input row of each pair), their `totals`, and `starts`: the pairs of unit u
    are starts[u] … starts[u + 1] − 1, in its salted order.
    """
    order, priorities, ends = _nearly_sorted(units, salts, keys)
    totals = np.empty(len(order), np.int64)
    starts = np.zeros(len(salts) + 1, np.int64)
    size = 0  # An insertion sort in place: the pairs so far are order[:size].
    for unit in range(len(salts)):
        for i in range(ends[unit], ends[unit + 1]):
            row, priority = order[i], priorities[i]
            at, same = size, False
            while at > starts[unit] and priorities[at - 1] >= priority:
                if priorities[at - 1] == priority:
                    difference = ranks[row] - ranks[order[at - 1]] if len(ranks) else 0
                    if difference >= 0:
                        same = difference == 0
                        break
                at -= 1
            if same:
                totals[at - 1] = min(totals[at - 1] + counts[row], SATURATED)
                continue
            for j in range(size, at, -1):
                order[j], priorities[j], totals[j] = order[j - 1], priorities[j - 1], totals[j - 1]
            order[at], priorities[at], totals[at] = row, priority, counts[row]
            size += 1
        size = starts[unit + 1] = min(size, starts[unit] + keep)
    return order[:size], totals[:size], starts


@kernel
def _nearly_sorted(units: NDArray[np.int32], salts: Words, keys: Words) -> tuple[Ints, Words, Ints]:
    """Rows by unit, then roughly by priority, in linear time; their priorities; the units' ends.

    A priority is a bijection of the fingerprint, and uniform, so a unit of n rows spreads them over
    n cells with about one key in each.
    """
    ends = np.zeros(len(salts) + 1, np.int64)
    for unit in units:
        ends[unit + 1] += 1
    for unit in range(len(salts)):
        ends[unit + 1] += ends[unit]
    cells = np.empty(len(units), np.int64)
    free = np.zeros(len(units) + 1, np.int64)
    for row, unit in enumerate(units):
        spread = (mix(keys[row] ^ salts[unit], 0) >> _U(32)) * _U(ends[unit + 1] - ends[unit])
        cells[row] = ends[unit] + np.int64(spread >> _U(32))
        free[cells[row] + 1] += 1
    for cell in range(len(units)):
        free[cell + 1] += free[cell]
    order, priorities = np.empty(len(units), np.int64), np.empty(len(units), np.uint64)
    for row, unit in enumerate(units):
        at = free[cells[row]]
        order[at], priorities[at] = row, mix(keys[row] ^ salts[unit], 0)
        free[cells[row]] += 1
    return order, priorities, ends


@kernel
def sample(totals: Ints, starts: Ints, salts: Words, bound: int) -> Ints:
    """How many of each pair's records are in a uniform sample of `bound` of its unit's records.

    Number a unit's records from 0, pair after pair. Floyd's algorithm draws `bound` distinct
    numbers in as many steps, however large the totals are.
    """
    kept = totals.copy()
    ends = np.empty(len(totals), np.int64)
    mask = 3
    while mask < 2 * bound:
        mask = 2 * mask + 1
    drawn = np.empty(mask + 1, np.int64)  # A hash set.
    for unit in range(len(salts)):
        first, last, records = starts[unit], starts[unit + 1], 0
        for pair in range(first, last):
            records += totals[pair]
            ends[pair] = records
        if records <= bound:
            continue
        kept[first:last] = 0
        drawn[:] = -1
        for step in range(bound):
            newest = records - bound + step
            record = int(np.int64(mix(salts[unit], step) % _U(newest + 1)))
            if not _insert(drawn, record):
                record = newest
                _insert(drawn, record)
            pair, span = first, last - first
            while span > 1:  # The first pair that ends after the record.
                half = span >> 1
                pair += half * (ends[pair + half - 1] <= record)
                span -= half
            kept[pair] += 1
    return kept


@kernel
def _insert(members: Ints, value: int) -> bool:
    """Add to a hash set whose size is a power of two. False if the value was there."""
    mask = len(members) - 1
    at = np.int64(_U(value) * _U(0x9E3779B97F4A7C15) >> _U(40)) & mask
    while members[at] >= 0:
        if members[at] == value:
            return False
        at = (at + 1) & mask
    members[at] = value
    return True
