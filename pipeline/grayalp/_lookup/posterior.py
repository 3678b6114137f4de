"""From the likelihood of each step to an estimate of the count, and an interval."""

import math

import numpy as np
from numpy.typing import NDArray

from grayalp._arrays import Floats, Ints
from grayalp._privacy.ladder import Ladder
from robustgray._jit import kernel

# Counts end at 0 and at the maximum. A flat prior gives an end next to no weight, so an interval
# would miss a true 0 whenever a step is many counts long. Each end gets this many steps' weight,
# but only when the bound on its own side is computed.
_EDGE_STEPS = 1.0


def rounded_up(ladder: Ladder) -> Floats:
    """Running sums, over the ladder's pieces, of the chance that a count there is rounded up."""
    rungs = ladder.rungs
    middles = range(rungs.width // 2, rungs.length, rungs.width)
    return np.cumsum([rungs.numerator(count) / 2**rungs.bits for count in middles])


@kernel
def summarise(
    first: Ints, weights: NDArray[np.float32], ups: Floats, width: int, last: int, tail: float
) -> Floats:
    """Estimate, low and high, in counts, as the rows of a (3, n) array. No interval if `tail` is 0.

    weights[i, j] is the likelihood of step first[i] + j, and `last` is the last step. The estimate
    is the median step: the median count would read absent keys three times as high. The interval
    leaves `tail` of the posterior over counts on each side, under a flat prior.
    """
    out = np.zeros((3, len(first)))
    pieces, window = len(ups), weights.shape[1]
    stay, up = pieces - ups[-1], ups[-1]  # What a step's counts weigh for it, and for the next.
    for i in range(len(first)):
        w = weights[i]
        start, stop = max(0, -first[i]), min(window - 1, last - first[i])
        median, below = start, w[start]
        while below < 0.5 and median < stop:
            median += 1
            below += w[median]
        out[0, i] = (first[i] + median) * pieces * width
        if tail == 0:
            continue

        total = 0.0
        for j in range(start, stop):
            total += w[j] * stay + w[j + 1] * up
        top = w[stop] / width  # The one count at the last step.
        edge = _EDGE_STEPS * pieces
        low_edge = edge * w[start] if first[i] + start == 0 else 0.0
        high_edge = edge * w[stop] if first[i] + stop == last else 0.0
        for side in range(2):
            if side == 0:
                wanted = tail * (total + top + low_edge) - low_edge
            else:
                wanted = (1 - tail) * (total + top + high_edge)
            j = start
            while j < stop and wanted > w[j] * stay + w[j + 1] * up:
                wanted -= w[j] * stay + w[j + 1] * up
                j += 1
            piece, end = 0, pieces - 1 if j < stop else 0
            while piece < end:  # The first piece at which the running weight reaches `wanted`.
                middle = (piece + end) // 2
                if w[j] * (middle + 1 - ups[middle]) + w[j + 1] * ups[middle] < wanted:
                    piece = middle + 1
                else:
                    end = middle
            out[1 + side, i] = ((first[i] + j) * pieces + piece) * width + side * (width - 1)
        out[1, i], out[2, i] = min(out[1, i], out[0, i]), max(out[2, i], out[0, i])
    return out


def laplace_radius(epsilon: float, confidence: float) -> int:
    """The least r with P[|Z| ≤ r] ≥ confidence, for discrete Laplace noise at ε for each count."""
    return max(
        0, math.ceil(-math.log((1 - confidence) * (1 + math.exp(-epsilon)) / 2) / epsilon) - 1
    )
