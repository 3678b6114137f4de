"""The two shortest codes for a range. Neither survives noise; they are here to compare with."""

import numpy as np

from robustgray._bits import checked_integer
from robustgray._definition import MAX_VALUE
from robustgray._inner import LinearCode


def binary_code(max_value: int) -> LinearCode:
    """Plain binary, lowest bit first, with the fewest bits that hold max_value."""
    return LinearCode(np.eye(_bits_for(max_value), dtype=np.uint8))


def reflected_code(max_value: int) -> LinearCode:
    """The reflected Gray code, v XOR ⌊v / 2⌋, with the fewest bits that hold max_value."""
    bits = _bits_for(max_value)
    return LinearCode(np.eye(bits, dtype=np.uint8) + np.eye(bits, k=-1, dtype=np.uint8))


def _bits_for(max_value: int) -> int:
    return checked_integer(max_value, "max_value", 1, MAX_VALUE).bit_length()
