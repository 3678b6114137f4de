"""Encodes values along the Gray path of `_walk`, from the same three tables.

This is numpy and not a kernel, so that whoever only encodes never waits for a compiler.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from robustgray._bits import ONE, ZERO, Ints, Limbs, unpack

KNOWN_LIMBS = 1 << 15  # The size of the table of the first words: 256 KiB.


class Encoder:
    def __init__(self, rows: Limbs, strides: Limbs, spans: Ints, max_value: int) -> None:
        limbs = rows.shape[1]
        # For each byte of a message, from the highest: what it adds to the value and to the word.
        self._bytes = [
            (_subsets(spans[at : at + 8], np.add), _subsets(rows[at : at + 8], np.bitwise_xor))
            for at in reversed(range(0, len(rows), 8))
        ]
        # flips[first_flip[j] + i] is the position that stride j flips at its step i. The last
        # stride is empty, so it gets one entry that changes nothing.
        stride, position = np.nonzero(unpack(strides, 64 * limbs))
        self._strides, self._flips = strides, np.append(position, 0)
        self._first_flip = np.searchsorted(stride, np.arange(len(strides)))
        self._ones_then_zeros = np.repeat([~ZERO, ZERO], limbs)
        self._known = self._work_out(np.arange(min(max_value, KNOWN_LIMBS // limbs) + 1))

    def __call__(self, values: Ints) -> Limbs:
        """(n,) values to (n, limbs) words. Most values are small, and are found in a table."""
        words = self._known.take(values, axis=0, mode="clip")
        large, at_once = np.flatnonzero(values >= len(self._known)), 2 * len(self._known)
        for start in range(0, len(large), at_once):  # So that the temporaries stay in cache.
            rows = large[start : start + at_once]
            words[rows] = self._work_out(values[rows])
        return words

    def _work_out(self, values: Ints) -> Limbs:
        limbs = self._strides.shape[1]
        words = np.zeros((len(values), limbs), np.uint64)
        messages, steps = np.zeros_like(values), values
        for starts, codewords in self._bytes:
            byte = starts.searchsorted(steps, "right") - 1
            messages, steps = messages << 8 | byte, steps - starts[byte]
            words ^= codewords.take(byte, axis=0)
        # Add the segment's flips that lie before the first one that is still to come.
        stride = np.bitwise_count(messages & ~(messages + 1))
        limb, bit = np.divmod(self._flips[self._first_flip[stride] + steps], 64)
        before = sliding_window_view(self._ones_then_zeros, limbs)[limbs - limb]
        before[np.arange(len(values)), limb] = (ONE << bit.astype(np.uint64)) - ONE
        words ^= before & self._strides.take(stride, axis=0)
        return words


def _subsets(terms: NDArray[Any], combine: np.ufunc) -> NDArray[Any]:
    """Entry m of the result combines the terms whose bits are set in m."""
    table = np.zeros_like(terms[:1])
    for term in terms:
        table = np.concatenate([table, combine(table, term)])
    return table
