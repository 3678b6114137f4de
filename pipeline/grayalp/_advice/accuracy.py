"""The error to expect from a ladder at a load, computed rather than sampled."""

import math
from dataclasses import dataclass

import numpy as np

from grayalp._arrays import Floats
from grayalp._lookup import channel
from grayalp._lookup.intervals import laplace_radius
from grayalp._privacy.ladder import Ladder

_REACH = 7  # Steps on each side of the truth. A larger error has a chance of under 1 in 1,000.


@dataclass(frozen=True)
class Accuracy:
    mean: float  # Of the absolute error, for a count several steps above 0.
    within: int  # 95% of such errors are at most this.
    absent: float  # The mean estimate of a key that is not in the data.


def of_projection(ladder: Ladder, load: float) -> Accuracy:
    """`load` is the share of the table that is set before noise."""
    flip = ladder.flip_rate
    noise = flip + load * (1 - 2 * flip)
    offsets = np.arange(-_REACH, _REACH + 1) * ladder.step
    chances = _step_errors(_REACH, flip, noise)

    counts = np.arange(ladder.rungs.width // 2, ladder.step, ladder.rungs.width)[:, None]
    up = channel.rounded_up(ladder)[:, None]
    errors = np.abs([offsets - counts, offsets + ladder.step - counts]).ravel()
    weights = np.array([(1 - up) * chances, up * chances]).ravel() / len(counts)
    order = np.argsort(errors)
    within = errors[order][np.searchsorted(np.cumsum(weights[order]), 0.95)]
    absent = _step_errors(0, flip, noise) @ offsets[_REACH:]
    return Accuracy(float(errors @ weights), int(within), float(absent))


def of_stored(epsilon: float) -> Accuracy:
    """Discrete Laplace noise at `epsilon` for each record."""
    return Accuracy(1 / math.sinh(epsilon), laplace_radius(epsilon, 0.95), 0.0)


def _step_errors(below: int, flip: float, noise: float) -> Floats:
    """The chance that the median step is off by −below … _REACH."""
    chance, likelihood = channel.readings(np.ones(below + _REACH, np.bool_), below, flip, noise)
    running = np.cumsum(likelihood, axis=1)
    median = (running < running[:, -1:] / 2).sum(axis=1)
    return np.bincount(median, chance, below + _REACH + 1).astype(np.float64)
