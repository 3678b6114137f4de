"""The codes that the paper builds from an inner code, and that a Gray path then walks through."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from robustgray import _bits
from robustgray._bits import Bits, Ints
from robustgray._distance import Distance
from robustgray._inner import InnerCode, LinearCode

N = TypeVar("N", int, Ints)


class ThreeCopyCode(InnerCode):
    """The paper's W: three copies of the inner codeword, decoded by the median."""

    def __init__(self, inner: InnerCode) -> None:
        self._inner = inner
        self.length, self.size = 3 * inner.length, inner.size

    @property
    def distance(self) -> Distance:  # type: ignore[override]
        return Distance(3 * self._inner.distance.value, self._inner.distance.exact)

    def encode(self, messages: ArrayLike) -> Bits:
        return np.tile(self._inner.encode(messages), 3)

    def decode(self, words: ArrayLike) -> Ints:
        copies = _bits.checked_words(words, self.length).reshape(-1, self._inner.length)
        return np.sort(self._inner.decode(copies).reshape(-1, 3))[:, 1]


class ComplementCode(InnerCode):
    """The paper's L: the inner codeword, then `padding` zeros, all inverted for an odd message.

    The padding is as long as the inner code's distance, unless it is given.
    """

    def __init__(self, inner: InnerCode, *, padding: int | None = None) -> None:
        chosen = inner.distance.value if padding is None else padding
        self._inner = inner
        self._padding = _bits.checked_integer(chosen, "padding", 1, inner.length)
        self.length, self.size = inner.length + self._padding, inner.size

    @property
    def distance(self) -> Distance:  # type: ignore[override]
        return Distance(min(self._inner.distance.value, self._padding), exact=False)

    def encode(self, messages: ArrayLike) -> Bits:
        chosen = _bits.checked_values(messages, self.size)
        padded = np.pad(self._inner.encode(chosen), [(0, 0), (0, self._padding)])
        return padded ^ (chosen & 1).astype(np.uint8)[:, None]

    def decode(self, words: ArrayLike) -> Ints:
        body, padding = np.hsplit(_bits.checked_words(words, self.length), [self._inner.length])
        # The paper tosses a coin at a tie. The first padding bit is as fair, and is repeatable.
        odd = 2 * padding.sum(axis=1) + padding[:, 0] > self._padding
        return self._inner.decode(body ^ odd[:, None])


class ConstantDistanceCode(InnerCode):
    """The paper's K: the inner and complement codewords, twice over, decoded by vote.

    Consecutive codewords always differ in 2·(inner length + padding) positions.
    """

    def __init__(self, inner: InnerCode, *, padding: int | None = None) -> None:
        self._inner, self._complement = inner, ComplementCode(inner, padding=padding)
        self.length, self.size = 2 * (inner.length + self._complement.length), inner.size

    @property
    def distance(self) -> Distance:  # type: ignore[override]
        half = min(2 * self._inner.distance.value, self._complement.length)
        return Distance(2 * half, exact=False)

    def encode(self, messages: ArrayLike) -> Bits:
        return np.hstack([self._inner.encode(messages), self._complement.encode(messages)] * 2)

    def decode(self, words: ArrayLike) -> Ints:
        halves = _bits.checked_words(words, self.length).reshape(-1, self.length // 2)
        plain, complemented = np.hsplit(halves, [self._inner.length])
        votes = np.column_stack([self._inner.decode(plain), self._complement.decode(complemented)])
        votes = votes.reshape(-1, 4)
        support = (votes[:, :, None] == votes[:, None, :]).sum(axis=2)
        return np.asarray(votes[np.arange(len(votes)), support.argmax(axis=1)], np.int64)


def count_codewords(message: int, generator: ArrayLike) -> int:
    """The paper's CountCodeWords: the sum of H(C(i − 1), C(i)) for i = 1 … message."""
    code = LinearCode(generator)
    last = _bits.checked_integer(message, "message", 0, code.size - 1)
    strides = np.bitwise_xor.accumulate(code.generator)
    return steps_before(last, strides.sum(axis=1).tolist())


def steps_before(message: N, stride_weights: list[int]) -> N:
    """The value at which a message's segment begins.

    Going from message m to m + 1 changes stride_weights[k] positions, when m ends in k ones.
    """
    total = 0 * message
    for k, weight in enumerate(stride_weights):
        total += weight * (message + (1 << k) >> k + 1)
    return total
