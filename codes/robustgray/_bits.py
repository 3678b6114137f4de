"""Converts words between arrays of 0 and 1, packed limbs and Python integers, and checks input.

A *limb* is one uint64 of a packed word. Position i of a word is bit i % 64 of limb i // 64, and is
bit i of the integer.
"""

import operator
from collections.abc import Sequence
from typing import Any, SupportsIndex, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bits = NDArray[np.uint8]
Limbs = NDArray[np.uint64]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

# numba turns uint64 combined with a plain integer into a float, so kernels use these.
ZERO = np.uint64(0)
ONE = np.uint64(1)


def limb_count(length: int) -> int:
    return -(-length // 64)


def pack(words: Bits) -> Limbs:
    """(n, length) bits to (n, limbs)."""
    packed = np.zeros((len(words), 8 * limb_count(words.shape[1])), np.uint8)
    packed[:, : -(-words.shape[1] // 8)] = np.packbits(words, axis=1, bitorder="little")
    return packed.view("<u8").astype(np.uint64, copy=False)


def unpack(packed: Limbs, length: int) -> Bits:
    """(n, limbs) to (n, length) bits."""
    octets = np.ascontiguousarray(packed, "<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=length, bitorder="little")


def from_integers(words: Sequence[int], length: int) -> Limbs:
    """n integers below 2**length to (n, limbs)."""
    limbs = limb_count(length)
    octets = b"".join(word.to_bytes(8 * limbs, "little") for word in words)
    return np.frombuffer(octets, "<u8").astype(np.uint64).reshape(len(words), limbs)


def to_integers(words: Bits) -> list[int]:
    """(n, length) bits to n integers."""
    return [int.from_bytes(row.astype("<u8").tobytes(), "little") for row in pack(words)]


def checked_integer(value: object, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ValueError(f"{name} must be an integer, not {type(value).__name__}")
    number = operator.index(cast(SupportsIndex, value))
    if not low <= number <= high:
        shown = f"{number:,}" if abs(number) < 10**30 else "a number of over 30 digits"
        raise ValueError(f"{name} must be from {low:,} to {high:,}, not {shown}")
    return number


def checked_choice(value: object, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        shown = repr(value[:40]) if isinstance(value, str) else type(value).__name__
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {shown}")
    return value


def checked_values(values: ArrayLike, size: int) -> Ints:
    """A batch of integers in [0, size), as a contiguous int64 array of shape (n,)."""
    array = np.asarray(values)
    if array.ndim != 1:
        raise ValueError(f"values must have shape (n,), not {array.shape}; give one value as [v]")
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"values must be integers from 0 to {size - 1:,}, not {array.dtype}")
    for extreme in (int(array.min()), int(array.max())) if array.size else ():
        if not 0 <= extreme < size:
            raise ValueError(
                f"value {extreme:,} is out of range: this code holds 0 to {size - 1:,}"
            )
    return np.require(array, np.int64, ("C", "A", "W"))


def checked_bits(array: NDArray[Any], name: str) -> Bits:
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold only 0 and 1, not entries of type {array.dtype}")
    if array.dtype != np.uint8 or array.max(initial=0) > 1:
        stray = array[(array != 0) & (array != 1)]
        if stray.size:
            raise ValueError(f"{name} must hold only 0 and 1, not {stray[0]}")
    return np.require(array, np.uint8, ("C", "A", "W"))


def checked_words(words: ArrayLike, length: int) -> Bits:
    """A batch of words, as a contiguous uint8 array of shape (n, length)."""
    array = np.asarray(words)
    if array.ndim != 2:
        raise ValueError(
            f"words must have shape (n, {length}), not {array.shape}; give one word as [word]"
        )
    if array.shape[1] != length:
        raise ValueError(f"words have the wrong length: {array.shape[1]} bits, not {length}")
    return checked_bits(array, "words")


def checked_packed(packed: ArrayLike, length: int) -> Limbs:
    """A batch of packed words, as a contiguous uint64 array of shape (n, limbs)."""
    array, limbs = np.asarray(packed), limb_count(length)
    if array.dtype != np.uint64 or array.ndim != 2 or array.shape[1] != limbs:
        raise ValueError(
            f"packed words must be uint64 of shape (n, {limbs}), "
            f"not {array.dtype} of shape {array.shape}"
        )
    if length % 64 and int(array[:, -1].max(initial=0)) >> length % 64:
        raise ValueError(f"packed words have the wrong length: clear every bit from {length} on")
    return np.require(array, np.uint64, ("C", "A", "W"))
