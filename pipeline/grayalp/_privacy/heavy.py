"""The threshold mechanism's choice of the fingerprints whose counts are stored."""

from fractions import Fraction

import numpy as np

from grayalp._arrays import Ints, Words
from grayalp._privacy import laplace
from grayalp._privacy.coins import Source
from grayalp._privacy.curve import Curve, climb

BITS = 192
# An absent fingerprint is chosen with probability 1 − e^−γ, where γ = 2**−ABSENT_BITS. That is 256
# of the 2**64, or 3 KB, and it brings the threshold 12% lower than γ = 2**−64 would.
ABSENT_BITS = 56
NEARLY_ONE = 2**BITS - 2 ** (BITS - 64)  # Under pure ε no outcome can be certain.


def choice_curve(epsilon: Fraction) -> Curve:
    """The chance that a fingerprint is chosen, by its count. `epsilon` is for each record.

    It starts at γ − γ²/2, just under the chance of an absent fingerprint, which keeps the first
    rise within ε.
    """
    gamma = Fraction(1, 2**ABSENT_BITS)
    start = int((gamma - gamma**2 / 2) * 2**BITS)
    return climb(start, NEARLY_ONE, BITS, epsilon, Fraction(0)).check(epsilon, Fraction(0))


def choose(
    fingerprints: Words, counts: Ints, span: range, curve: Curve, source: Source
) -> tuple[Words, Ints, Ints]:
    """Choose from every fingerprint in `span`. Those given have counts of 1 or more.

    Returns the chosen ones in ascending order, so that the order tells nothing, their counts, and
    the rows of the input that were not chosen.
    """
    chosen = curve.toss(counts, source)
    hits = walk(span, ABSENT_BITS, source)
    # A present fingerprint has had its own toss. numpy 2.0's other method overflows on uint64.
    absent = hits[~np.isin(hits, fingerprints, kind="sort")]
    keys = np.concatenate([fingerprints[chosen], absent])
    values = np.concatenate([counts[chosen], np.zeros(len(absent), np.int64)])
    order = np.argsort(keys)
    return keys[order], values[order], np.flatnonzero(~chosen)


def walk(span: range, bits: int, source: Source) -> Words:
    """Each member of `span` independently with probability 1 − e^(−2**−bits), by geometric gaps."""
    hits: list[int] = []
    at = span.start
    while True:
        for gap in laplace.geometric(32, bits, source).tolist():
            at += gap
            if at >= span.stop:
                return np.array(hits, np.uint64)
            hits.append(at)
            at += 1
