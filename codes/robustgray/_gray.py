"""The error-correcting Gray code, as its users see it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robustgray import _bits
from robustgray._bits import Bits, Floats, Ints, Limbs
from robustgray._definition import Definition
from robustgray._inner import InnerCode
from robustgray._path import Path, batches, best_beside
from robustgray._posterior import MIN_FLIP, Weights

DECODERS = ("median", "likeliest", "paper")


class GrayCode:
    """A noise-robust code for 0 … size − 1. Make one with `gray_code` or `from_definition`.

    0 encodes to all zeros, and consecutive values differ in exactly one bit. Threads can share it.

    Attributes:
        length: the bits in a word.
        size: the number of values.
        inner: the inner code, or None for the unary code.
    """

    def __init__(
        self,
        path: Path,
        inner: InnerCode | None,
        outer: InnerCode | None,
        definition: Definition | None,
    ) -> None:
        self.length, self.size, self.inner = path.length, path.max_value + 1, inner
        self._path, self._outer, self._definition = path, outer, definition

    def __repr__(self) -> str:
        return f"<GrayCode of 0 to {self.size - 1:,} in {self.length} bits>"

    def encode(self, values: ArrayLike) -> Bits:
        """Integers of shape (n,) to uint8 words of 0 and 1, of shape (n, length)."""
        return _bits.unpack(self.encode_packed(values), self.length)

    def encode_packed(self, values: ArrayLike) -> Limbs:
        """As `encode`, but uint64 of shape (n, ⌈length / 64⌉).

        Position i is bit i % 64 of column i // 64.
        """
        return self._path.encode(_bits.checked_values(values, self.size))

    def decode(
        self,
        words: ArrayLike,
        *,
        flip_zero: ArrayLike = 0.05,
        flip_one: ArrayLike = 0.05,
        decoder: str = "median",
    ) -> Ints:
        """Noisy words of shape (n, length) to int64 values of shape (n,), always below `size`.

        The rates are those of `posterior`. The "median" decoder returns the median of that
        posterior, and "likeliest" its peak. "paper" is the paper's own, and ignores the rates.
        """
        _bits.checked_choice(decoder, "decoder", DECODERS)
        heard = _bits.checked_words(words, self.length)
        if decoder == "paper":
            return self._decode_as_paper(heard)
        first, weights = self.posterior(_bits.pack(heard), flip_zero=flip_zero, flip_one=flip_one)
        if decoder == "likeliest":
            return np.asarray(first + weights.argmax(axis=1))
        return np.asarray(first + (weights.cumsum(axis=1) >= 0.5).argmax(axis=1))

    def posterior(
        self, packed: ArrayLike, *, flip_zero: ArrayLike, flip_one: ArrayLike
    ) -> tuple[Ints, Weights]:
        """The likelihoods of the values around the likeliest, for words as `encode_packed` packs.

        flip_zero is the chance that a sent 0 is read as 1, and flip_one the reverse. Each is in
        [0, 0.5), and is one number or an array of shape (n,).

        Returns `first`, int64 of shape (n,), and `weights`, float32 of shape (n, 33). Each row sums
        to 1, and weights[i, j] is for the value first[i] + j. The window is centred on the
        likeliest value, but never starts below 0. Values past the last have weight 0.
        """
        heard = _bits.checked_packed(packed, self.length)
        up = _checked_rates(flip_zero, "flip_zero", len(heard))
        down = _checked_rates(flip_one, "flip_one", len(heard))
        return self._path.posterior(heard, up, down)

    def _posterior_unchecked(
        self, packed: Limbs, flip_zero: Floats, flip_one: Floats
    ) -> tuple[Ints, Weights]:
        """`posterior` for a caller in a hurry. Nothing is checked, and a wrong shape can crash.

        `packed` is a contiguous uint64 array of shape (n, limbs). The rates have the shape (n,),
        and are in [MIN_FLIP, 0.5).
        """
        return self._path.posterior(packed, flip_zero, flip_one)

    def definition(self) -> dict[str, Any]:
        """The whole code as JSON-ready data, for `from_definition`."""
        if self._definition is None:
            raise ValueError(
                "an inner code with no generator matrix cannot be stored: use a LinearCode"
            )
        return self._definition.to_json()

    def _decode_as_paper(self, words: Bits) -> Ints:
        if self._outer is None:  # The paper's unary decoder returns the nearest word.
            return self.decode(words, decoder="likeliest")
        values = np.empty(len(words), np.int64)
        for rows in batches(len(words), self.length):
            messages, prices = self._outer.decode(words[rows]), np.ones(words[rows].shape)
            values[rows], _ = best_beside(self._path, self._outer, words[rows], messages, prices)
        return values


def _checked_rates(rates: ArrayLike, name: str, count: int) -> Floats:
    array = np.asarray(rates)
    if array.dtype.kind not in "iuf" or array.shape not in ((), (count,)):
        raise ValueError(f"{name} must be a number, or an array of {count} numbers: one a word")
    if not (inside := (array >= 0) & (array < 0.5)).all():
        raise ValueError(f"{name} must be at least 0 and below 0.5, not {array[~inside].flat[0]}")
    return np.maximum(np.full(count, array, np.float64), MIN_FLIP)
