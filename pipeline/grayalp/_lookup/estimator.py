"""Estimates for a batch of keys: find their blocks, read their slots, decode."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from grayalp import _keys
from grayalp._arrays import Floats, Ints, Words, is_valid, to_arrow
from grayalp._errors import Error
from grayalp._format.footer import damaged
from grayalp._format.reader import Group, ReleaseFile
from grayalp._keys import KeyBatch
from grayalp._keys.hashing import fingerprints
from grayalp._lookup import channel, intervals
from grayalp._privacy import layout

_CHUNK_BITS = 1 << 21  # Bits of words decoded at a time, which keeps the temporaries small.
_THREADED_KEYS = 5000
_MAX_THREADS = 8
_NOISE_GRID = 0.002
_NUMBERS = ("estimate", "low", "high")


class Estimator:
    def __init__(self, file: ReleaseFile) -> None:
        self._file = file
        self._footer = file.footer
        self._ups = channel.rounded_up(file.footer.ladder)

    def spell(self, keys: object) -> KeyBatch:
        stored = self._footer.keys
        return _keys.from_python(keys, _keys.Spelling(stored.columns, stored.normalize))

    def table(self, keys: KeyBatch, confidence: float) -> pa.Table:
        numbers = [to_arrow(column) for column in self(keys.spelled, confidence)]
        names = [*_keys.key_headers(self._footer.keys.columns), *_NUMBERS]
        return pa.Table.from_arrays([*keys.shown, *numbers], names)

    def top(self, limit: int | None, confidence: float) -> pa.Table:
        """The stored names, ranked by ordinary lookups."""
        names = pa.concat_arrays([group.names for group in self._file.groups()]).sort()
        ranked = np.argsort(-self(names, None)[0], kind="stable")[:limit]
        try:
            keys = _keys.from_stored(names.take(to_arrow(ranked)), self._footer.keys.parts)
        except (ValueError, Error):
            raise damaged(self._file.path, "a stored name is not a key") from None
        return self.table(keys, confidence)

    def __call__(self, keys: pa.Array, confidence: float | None) -> Floats:
        """Estimate, low and high as a (3, n) array, for spelled keys.

        A null key is never counted, so all three are 0. Without a confidence, only the estimates
        have meaning.
        """
        out = self.of_fingerprints(fingerprints(keys, self._footer.keys.hash_seed), confidence)
        if keys.null_count:
            out[:, ~is_valid(keys)] = 0
        return out

    def of_fingerprints(self, prints: Words, confidence: float | None) -> Floats:
        rows, groups = self._file.locate(prints)
        # In order of block, for the cache. numpy sorts 16-bit numbers in linear time.
        narrow = rows.astype(np.uint16) if rows.max(initial=0) < 1 << 16 else rows
        order = np.argsort(narrow, kind="stable")
        size = max(1, _CHUNK_BITS // max(self._footer.code.length, 512))
        cuts = np.flatnonzero(np.diff(groups[order])) + 1
        chunks = [
            part[start : start + size]
            for part in np.split(order, cuts)
            for start in range(0, len(part), size)
        ]
        out = np.empty((3, len(prints)))

        def fill(chunk: Ints) -> None:
            group = self._file.group(int(groups[chunk[0]]))
            out[:, chunk] = self._decode(group, rows[chunk], prints[chunk], confidence)

        if len(prints) < _THREADED_KEYS:
            for chunk in chunks:
                fill(chunk)
        else:
            with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
                list(pool.map(fill, chunks))
        return out.clip(0, self._footer.max_count, out=out)

    def _decode(self, group: Group, rows: Ints, keys: Words, confidence: float | None) -> Floats:
        """A key whose count is stored has nothing in the table."""
        blocks = rows - group.first_row
        if not len(group.stored_fingerprints):
            return self._projected(group, blocks, keys, confidence)
        at = np.searchsorted(group.stored_fingerprints[:-1], keys)
        rest = np.flatnonzero(group.stored_fingerprints[at] != keys)
        privacy = self._footer.privacy
        per_record = privacy.spent["counts"] / privacy.max_contributions
        radius = intervals.laplace_radius(per_record, confidence) if confidence else 0
        out: Floats = group.stored_counts[at] + np.array([[0.0], [-radius], [radius]])
        out[:, rest] = self._projected(group, blocks[rest], keys[rest], confidence)
        return out

    def _projected(
        self, group: Group, blocks: Ints, keys: Words, confidence: float | None
    ) -> Floats:
        code, ladder = self._footer.code, self._footer.ladder
        starts, sizes = group.starts[blocks], group.sizes[blocks]
        words = layout.gather(group.table, starts, sizes, keys, code.length)
        # A 0 is read as 1 after a flip or a collision: as often as any bit of the block is 1.
        # That is rounded up to a grid, so that few sets of thresholds are ever needed.
        levels = np.ceil(group.density.clip(ladder.flip_rate, 0.45) / _NOISE_GRID).astype(np.int64)
        level = levels[blocks]
        noise = level * _NOISE_GRID
        first, weights = code.posterior(words, flip_zero=noise, flip_one=ladder.flip_rate)
        needed = np.empty((0, len(self._ups)))
        if confidence and len(keys):
            used = np.bincount(level) > 0
            rates = (np.flatnonzero(used) * _NOISE_GRID).tolist()
            needed = np.array([intervals.thresholds(ladder, rate, confidence) for rate in rates])
            level = (np.cumsum(used) - 1)[level]
        return intervals.summarise(first, weights, self._ups, ladder.rungs.width, needed, level)
