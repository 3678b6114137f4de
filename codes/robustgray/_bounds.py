"""The paper's two bounds on P(|error| ≥ t), for its own decoders under symmetric flips."""

import math

import numpy as np
from numpy.typing import ArrayLike

from robustgray._bits import Floats, checked_integer


def general_tail_bound(
    t: ArrayLike, *, flip: float, length: int, distance: int, failure: float
) -> Floats:
    """2·e^−ct / (1 − e^−c) + 12·d·e^−cD + 5·P, where c = (1 − 2p)² / (4p + 2) and p is `flip`.

    d, D and P are the inner code's length, distance (or a lower bound) and chance of failure at
    this flip rate. The result has the shape of t. A result of 1 or more is true of any code.
    """
    return _tail_bound(t, flip, length, distance, failure, rivals=12, failures=5)


def linear_tail_bound(
    t: ArrayLike, *, flip: float, length: int, distance: int, failure: float
) -> Floats:
    """2·e^−ct / (1 − e^−c) + 9·d·e^−cD + 2·P, in the terms of `general_tail_bound`."""
    return _tail_bound(t, flip, length, distance, failure, rivals=9, failures=2)


def _tail_bound(
    t: ArrayLike,
    flip: float,
    length: int,
    distance: int,
    failure: float,
    rivals: int,
    failures: int,
) -> Floats:
    errors = np.asarray(t, np.float64)
    checked_integer(distance, "distance", 1, checked_integer(length, "length", 1, 1 << 62))
    if not 0 <= flip < 0.5:
        raise ValueError(f"flip must be at least 0 and below 0.5, not {flip}")
    if not 0 <= failure <= 1:
        raise ValueError(f"failure is a probability, so it must be from 0 to 1, not {failure}")
    if not (errors >= 0).all():
        raise ValueError("t is the size of an error, so it must be at least 0")
    c = (1 - 2 * flip) ** 2 / (4 * flip + 2)
    near = 2 * np.exp(-c * errors) / -math.expm1(-c)
    return np.asarray(near + rivals * length * math.exp(-c * distance) + failures * failure)
