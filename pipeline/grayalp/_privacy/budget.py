"""How a release's ε is split. The parts add up to exactly the whole."""

from dataclasses import dataclass
from fractions import Fraction

_NONE = Fraction(0)


@dataclass(frozen=True)
class Budget:
    """Each part is the cost of one stage for one protected unit or record."""

    counts: Fraction  # The ladder, or the Laplace noise on a stored count: a key takes one route.
    sizing: Fraction  # The size of each shard.
    bound: Fraction  # The choice of `--max-contributions auto`.
    heavy: Fraction  # The choice of the keys whose counts are stored.
    names: Fraction  # The choice of the keys that are named.


def split(epsilon: Fraction, *, auto_bound: bool, threshold: bool, top_keys: bool) -> Budget:
    """Fixed public shares for the stages in use. The counts get the rest."""
    sizing = epsilon / 100
    bound = epsilon / 10 if auto_bound else _NONE
    heavy = epsilon / 5 if threshold else _NONE
    names = epsilon / 5 if top_keys else _NONE
    return Budget(epsilon - sizing - bound - heavy - names, sizing, bound, heavy, names)


def exact(number: float) -> Fraction:
    """The decimal that the user wrote: 0.1 is a tenth, not the nearest float."""
    return Fraction(repr(number))
