"""What every Gray path offers, and the path through an outer code with no generator matrix."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from robustgray import _bits
from robustgray._bits import Bits, Floats, Ints, Limbs
from robustgray._inner import InnerCode
from robustgray._outer import ConstantDistanceCode
from robustgray._posterior import WINDOW, Weights


class Path(ABC):
    """The words of 0 … max_value, along the first `segments` segments through an outer code."""

    length: int
    max_value: int
    segments: int

    @abstractmethod
    def start(self, messages: Ints) -> Ints:
        """The value at which each message's segment begins."""

    @abstractmethod
    def encode(self, values: Ints) -> Limbs:
        """(n,) values to (n, limbs) words."""

    @abstractmethod
    def posterior(self, packed: Limbs, flip_zero: Floats, flip_one: Floats) -> tuple[Ints, Weights]:
        """As `GrayCode.posterior`, with checked arguments and rates of shape (n,)."""


def best_beside(
    path: Path, outer: InnerCode, words: Bits, messages: Ints, prices: Floats
) -> tuple[Ints, Floats]:
    """The cheapest value in the two segments that meet at each message, and its cost.

    This is the second half of the paper's decoder. Contradicting a position of `words` costs that
    position's entry in `prices`; both have shape (n, length).
    """
    values, costs = [], []
    for beside in messages - 1, messages:
        segment = np.clip(beside, 0, path.segments - 1)
        start, old = path.start(segment), outer.encode(segment)
        flips, wrong = old ^ outer.encode(segment + 1), old != words
        # Column b is for the word whose first b positions come from the next codeword.
        taken = _running_sum(flips.astype(np.int64))
        change = _running_sum(np.where(wrong, -prices, prices) * flips)
        change[taken > (path.max_value - start)[:, None]] = np.inf
        values.append(start + taken[np.arange(len(words)), change.argmin(axis=1)])
        costs.append((wrong * prices).sum(axis=1) + change.min(axis=1))
    return np.where(costs[1] < costs[0], values[1], values[0]), np.minimum(*costs)


def _running_sum(terms: Ints | Floats) -> Floats:
    return np.pad(terms.cumsum(axis=1), [(0, 0), (1, 0)])


class Shifted(InnerCode):
    """An inner code with the codeword of 0 added to every word, so that 0 encodes to zeros."""

    def __init__(self, inner: InnerCode) -> None:
        self.length = _bits.checked_integer(inner.length, "the inner length", 1, 1 << 20)
        self.size, self.distance, self._inner = int(inner.size), inner.distance, inner
        self._origin = _bits.checked_words(inner.encode(np.zeros(1, np.int64)), self.length)

    def encode(self, messages: ArrayLike) -> Bits:
        return _bits.checked_words(self._inner.encode(messages), self.length) ^ self._origin

    def decode(self, words: ArrayLike) -> Ints:
        return np.asarray(self._inner.decode(np.asarray(words) ^ self._origin), np.int64)


class BlackBoxPath(Path):
    """The general construction over an inner code that can only be asked to encode and decode."""

    def __init__(self, inner: InnerCode, outer: ConstantDistanceCode, max_value: int) -> None:
        self._inner, self._outer = inner, outer
        self.length, self.max_value = outer.length, max_value
        self._stride = outer.length - 2 * inner.length
        self.segments = -(-max_value // self._stride)
        if self.segments >= inner.size:
            raise too_small(max_value, self._stride * (inner.size - 1))

    def start(self, messages: Ints) -> Ints:
        return messages * self._stride

    def encode(self, values: Ints) -> Limbs:
        segment = np.minimum(values // self._stride, self.segments - 1)
        old = self._outer.encode(segment)
        flips = old ^ self._outer.encode(segment + 1)
        reached = flips.cumsum(axis=1, dtype=np.int32) <= (values - self.start(segment))[:, None]
        return _bits.pack(old ^ flips & reached)

    def posterior(self, packed: Limbs, flip_zero: Floats, flip_one: Floats) -> tuple[Ints, Weights]:
        first = np.empty(len(packed), np.int64)
        weights = np.empty((len(packed), WINDOW), np.float32)
        for rows in batches(len(packed), self.length):
            words = _bits.unpack(packed[rows], self.length)
            up, down = flip_zero[rows, None], flip_one[rows, None]
            prices = np.where(words, np.log((1 - down) / up), np.log((1 - up) / down))
            first[rows] = np.maximum(0, self._likeliest(words, prices) - WINDOW // 2)
            weights[rows] = self._weigh(words, prices, first[rows])
        return first, weights

    def _likeliest(self, words: Bits, prices: Floats) -> Ints:
        """Take a candidate from every copy, so that one good copy is enough."""
        length, half = self._inner.length, self.length // 2
        copies = [words[:, at : at + length] for at in (0, half, length, half + length)]
        found = [
            best_beside(self, self._outer, words, self._inner.decode(copy), prices)
            for copy in (*copies, copies[2] ^ 1, copies[3] ^ 1)
        ]
        winner = np.argmin([cost for _, cost in found], axis=0)
        return np.asarray(np.choose(winner, [value for value, _ in found]))

    def _weigh(self, words: Bits, prices: Floats, first: Ints) -> Floats:
        costs = np.empty((len(words), WINDOW))
        for step in range(WINDOW):
            sent = _bits.unpack(self.encode(np.minimum(first + step, self.max_value)), self.length)
            cost = ((sent != words) * prices).sum(axis=1)
            costs[:, step] = np.where(first + step <= self.max_value, cost, np.inf)
        weights = np.exp(costs.min(axis=1, keepdims=True) - costs)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def batches(count: int, length: int) -> list[slice]:
    """Slices of so few words that an array with an entry for each of their bits fits the cache."""
    rows = max(1, (1 << 19) // length)
    return [slice(start, start + rows) for start in range(0, count, rows)]


def too_small(max_value: int, most: int) -> ValueError:
    return ValueError(
        f"max_value {max_value:,} is out of range: this inner code reaches {most:,}. "
        "Use one with more message bits"
    )
