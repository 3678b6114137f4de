"""Finding keys among the stored counts of a row group."""

from functools import cached_property

import numpy as np

from grayalp._dtypes import Bools, Ints, Words
from grayalp._mechanisms.reader import Keys

_SIEVE_CELLS = 16  # For each stored count. One key in so many that is not stored needs a search.


class StoredCounts:
    """Counts by fingerprint."""

    def __init__(self, fingerprints: Words, counts: Ints) -> None:
        if len(fingerprints) != len(counts) or np.any(fingerprints[1:] <= fingerprints[:-1]):
            raise ValueError("its stored counts are out of order")
        self._fingerprints, self._counts = fingerprints, counts

    def find(self, fingerprints: Words, keys: Keys) -> tuple[Ints, Ints]:
        """The places in `fingerprints` of the keys that are stored, and their counts."""
        maybe = self._candidates(fingerprints)
        at = np.searchsorted(self._fingerprints[:-1], fingerprints[maybe])
        found = self._fingerprints[at] == fingerprints[maybe]
        return maybe[found], self._counts[at[found]]

    def get(self, fingerprint: int, key: bytes) -> int | None:
        at = self._fingerprints.searchsorted(np.uint64(fingerprint))
        if at < len(self._counts) and self._fingerprints.item(at) == fingerprint:
            return self._counts.item(at)
        return None

    def _candidates(self, fingerprints: Words) -> Ints:
        return np.flatnonzero(self._sieve.take(fingerprints.view(np.int64) & len(self._sieve) - 1))

    @cached_property
    def _sieve(self) -> Bools:
        """True at the low bits of each stored fingerprint."""
        sieve = np.zeros(1 << (_SIEVE_CELLS * len(self._counts)).bit_length(), np.bool_)
        sieve[self._fingerprints.view(np.int64) & len(sieve) - 1] = True
        return sieve
