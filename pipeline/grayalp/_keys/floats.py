"""Floating-point numbers as keys. pandas turns a column of ids into floats once one is missing.

A whole number is spelled as an integer if it is so small that no other integer could have been
rounded to it. NaN is null. Any other float cannot be a key.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from grayalp._arrays import Bools, is_valid, to_arrow, to_numpy
from grayalp._keys import binary

REFUSAL = (
    "is floating-point, and is not a whole number that its type holds exactly. "
    "Round it to an integer, or convert it to a decimal or to text"
)


def is_exact(numbers: Any) -> Any:
    """Whether a numpy float, or each in an array, is whole and small: below 2^53 for 64 bits."""
    limit = 2.0 ** (np.finfo(numbers.dtype).nmant + 1)
    with np.errstate(invalid="ignore"):
        return (np.abs(numbers) < limit) & (numbers == np.floor(numbers))


def as_integers(column: pa.Array) -> pa.Array:
    """An int64 array, with a null for each float that is not exact."""
    numbers = _numbers(column)
    exact = is_exact(numbers) & is_valid(column)
    return binary.with_nulls(to_arrow(np.where(exact, numbers, 0).astype(np.int64)), ~exact)


def refused(column: pa.Array) -> Bools | None:
    """Where a column holds a float that cannot be a key. None if it is not a column of floats."""
    if not pa.types.is_floating(getattr(column.type, "value_type", column.type)):
        return None
    column = binary.decoded(column)
    numbers = _numbers(column)
    return np.asarray(~is_exact(numbers) & ~np.isnan(numbers) & is_valid(column))


def _numbers(column: pa.Array) -> Any:
    return to_numpy(column, np.dtype(f"float{column.type.bit_width}").type)
