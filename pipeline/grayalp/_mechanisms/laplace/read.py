"""Estimates from a `laplace` release: a stored count, or else the level of one slot.

What this accepts is format 2, which is frozen.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from grayalp._arrays import binary_parts, is_valid, to_numpy, without_nulls
from grayalp._dtypes import Bytes, Floats, Ints, Words
from grayalp._format import checked
from grayalp._format.footer import Footer
from grayalp._mechanisms import reader
from grayalp._mechanisms.laplace import rows as columns
from grayalp._mechanisms.laplace.errors import LEVELS, Scale, SlotError
from grayalp._mechanisms.reader import Accuracy, Blocks, Keys, SqlSource
from grayalp._mechanisms.stored import NamedCounts, StoredCounts
from grayalp._privacy import layout

_LIGHT, _STORED = 1, 2


@dataclass(frozen=True)
class Group(reader.Group):
    levels: Bytes  # The blocks, end to end.
    starts: Ints  # For each block.
    blocks: Blocks
    stored: StoredCounts | NamedCounts
    has_byte_names: bool  # Whether some named key is not UTF-8.


class Reader(reader.Addable[Group]):
    table_name = "light"
    keys_at_once = 1 << 16

    def __init__(self, footer: Footer) -> None:
        super().__init__(footer)
        fields = footer.fields
        self.scale = Scale(
            eta=checked.integer(fields["rate"], 1 << 16, 64 << 48) / 2**48,
            tau=checked.integer(fields["threshold"], 1, 1 << 40),
            step=checked.integer(fields["step"], 1, 1 << 40),
        )
        eta, tau, step = self.scale.eta, self.scale.tau, self.scale.step
        if not (tau <= 160 * step and eta * step >= 0.249 and (step == 1 or eta * step <= 4)):
            raise ValueError("its step does not suit its noise and its threshold")
        self.stored_threshold = tau
        self.name_threshold = tau if footer.privacy.delta else None
        self.schema = columns.schema(footer.spelling.parts, bool(self.name_threshold))
        self._stored = checked.integer(fields["stored"], 0, 1 << 40)
        listed = checked.items(fields["histogram"], 0, LEVELS)
        self._histogram = np.zeros(LEVELS)
        self._histogram[: len(listed)] = [checked.integer(count, 0, 1 << 60) for count in listed]
        self._slots = np.array([blocks * size for blocks, size in footer.shards], np.float64)
        if sum(listed) != sum(blocks * size for blocks, size in footer.shards):
            raise ValueError("its histogram does not count its slots")
        pairs = checked.items(fields["sums"], len(footer.shards), len(footer.shards))
        sums = [[checked.integer(n, 0, 1 << 60) for n in checked.items(p, 2, 2)] for p in pairs]
        zeros, levels = np.array(sums, np.float64).reshape(-1, 2).T
        # For each shard, the sum of its slots' values.
        self._sums = (
            zeros * self.scale.values[0] + (self._slots - zeros) * (1 - step) + levels * step
        )
        self._by_level = lru_cache(8)(self._answers_by_level)

    @property
    def rate(self) -> float:
        return self.scale.eta

    @cached_property
    def _error(self) -> SlotError:
        return SlotError(self.scale, self._histogram)

    def _answers_by_level(self, confidence: float | None) -> Floats:
        intervals = self._error.intervals(confidence) if confidence else ()
        return np.array([self.scale.estimates, *intervals])

    def most_rows(self, blocks: int) -> int:
        return blocks + self._stored

    def unpack(self, rows: pa.RecordBatch, blocks: Blocks) -> Group:
        is_block = is_valid(rows["levels"])
        offsets, data = binary_parts(without_nulls(rows["levels"]))
        shards, numbers = (to_numpy(rows[name], np.int32)[is_block] for name in ("shard", "block"))
        blocks.check(shards, numbers, np.diff(offsets))
        counts, names = to_numpy(without_nulls(rows["count"]), np.int64), None
        stored: StoredCounts | NamedCounts
        if self.name_threshold:
            names = columns.to_names(rows, self.footer.spelling.parts)
            stored = NamedCounts(names, counts, self.footer.hash_seed)
        else:
            stored = StoredCounts(to_numpy(without_nulls(rows["fingerprint"]), np.uint64), counts)
        has_byte_names = names is not None and rows["key_bytes"].null_count < len(rows)
        return Group(names, data, offsets[:-1].astype(np.int64), blocks, stored, has_byte_names)

    def answer(
        self, group: Group, blocks: Ints, fingerprints: Words, keys: Keys, confidence: float | None
    ) -> Floats:
        out = self._by_level(confidence).take(_levels(group, blocks, fingerprints), axis=1)
        found, counts = group.stored.find(fingerprints, keys)
        out[:, found] = self._around(counts, confidence)
        return out

    def answer_one(self, group: Group, block: int, fingerprint: int, key: bytes) -> float:
        if (count := group.stored.get(fingerprint, key)) is not None:
            return count
        return self.scale.estimates.item(_level(group, block, fingerprint))

    def unbiased(self, group: Group, blocks: Ints, fingerprints: Words, keys: Keys) -> Floats:
        """On average, other keys add as much to a key's slot as to any other of its shard."""
        own = self.scale.values.take(_levels(group, blocks, fingerprints))
        shards = group.blocks.shards.take(blocks)
        others = (self._sums.take(shards) - own) / (self._slots.take(shards) - 1)
        out = np.array([own - others, np.full(len(own), _LIGHT)])
        found, counts = group.stored.find(fingerprints, keys)
        out[0, found], out[1, found] = counts, _STORED
        return out

    def unbiased_one(self, group: Group, block: int, fingerprint: int, key: bytes) -> float:
        if (count := group.stored.get(fingerprint, key)) is not None:
            return float(count)
        own = self.scale.values.item(_level(group, block, fingerprint))
        shard = group.blocks.shards.item(block)
        return float(own - (self._sums.item(shard) - own) / (self._slots.item(shard) - 1))

    def total(self, unbiased: Floats, confidence: float) -> tuple[float, float, float]:
        estimates, marks = unbiased
        if not marks.any():
            return 0.0, 0.0, 0.0
        stored = np.count_nonzero(marks == _STORED)
        below, above = self._error.of_total(estimates[marks == _LIGHT], int(stored), confidence)
        total = float(estimates.sum())
        return total, total - max(float(below), 0), total + max(float(above), 0)

    def sql(self, source: SqlSource, groups: Iterable[Group]) -> str:
        from grayalp._mechanisms.laplace import sql

        # A list, so that every group is read, and so checked. DuckDB checks nothing.
        byte_names = [group.has_byte_names for group in groups]
        return sql.script(self.footer, self.scale, source, any(byte_names))

    def accuracy(self, group: Group) -> Accuracy:
        return self._error.accuracy()

    def facts(self) -> tuple[dict[str, Any], str]:
        step = self.scale.step
        return {"step": step}, f"one slot for each key, with levels {step:,} apart"


def _levels(group: Group, blocks: Ints, fingerprints: Words) -> Bytes:
    slots = layout.slot_of(fingerprints, group.blocks.sizes.take(blocks))
    return group.levels.take(group.starts.take(blocks) + slots)


def _level(group: Group, block: int, fingerprint: int) -> int:
    slot = (fingerprint & 0xFFFFFFFF) * group.blocks.sizes.item(block) >> 32
    return group.levels.item(group.starts.item(block) + slot)
