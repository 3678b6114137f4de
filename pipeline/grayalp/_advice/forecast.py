"""The error and size of a release, from its settings and rough sizes of the data."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grayalp._advice import accuracy
from grayalp._arrays import Floats
from grayalp._errors import UsageError
from grayalp._format import footer
from grayalp._format.footer import Footer
from grayalp._options.settings import EPSILON_RANGE, Settings
from grayalp._privacy import heavy, projection
from grayalp._privacy.plan import Plan, make_plan

_TOP_SHARE = 0.04  # Of all records, held by the most frequent key. True of words in two languages.
# Measured on random bits: the share that are 1, and their size under zstd over their entropy.
_DENSITIES = (0.003, 0.01, 0.02, 0.03, 0.04, 0.05, 0.065, 0.08, 0.11, 0.15)
_ZSTD_OVERHEADS = (1.86, 1.77, 1.60, 1.46, 1.35, 1.27, 1.18, 1.12, 1.06, 1.02)
_STORED_BYTES = 10.5  # Eight for the fingerprint, and an allowance for its count.


@dataclass(frozen=True)
class Shape:
    """About keys[i] keys have the count counts[i]."""

    counts: Floats
    keys: Floats


@dataclass(frozen=True)
class Forecast:
    footer: Footer
    projected: accuracy.Accuracy
    size: int | None


def guess_shape(keys: int, records: int, at_least: Sequence[tuple[int, int]] = ()) -> Shape:
    """A power law through each known point, then the tail that makes up the total.

    A point (c, n) says that n keys have a count of c or more.
    """
    points = np.array(sorted({1: keys, **dict(at_least)}.items()), np.float64)
    if records < keys or np.any(np.diff(points[:, 1]) > 0) or points[0, 1] != keys:
        raise UsageError(
            "these sizes contradict each other: --records is at least --keys, and each --at-least "
            "COUNT:KEYS has no more keys than a smaller count has. Correct them."
        )
    last_count, last_keys = points[-1]
    top = max(_TOP_SHARE * records, 4 * records / last_keys, 2 * last_count)
    grid = np.unique(np.r_[np.geomspace(1, top, 2000).round(), points[:, 0], last_count + 1])
    known = np.exp(np.interp(np.log(grid), *np.log(points).T))

    def with_tail(exponent: float) -> Shape:
        tail = np.maximum(grid / last_count, 1) ** -exponent
        above = known * (tail - tail[-1]) / (1 - tail[-1])
        return Shape(np.floor((grid[:-1] + grid[1:]) / 2), -np.diff(above))

    low, high = 1e-3, 100.0
    for _ in range(50):
        middle = math.sqrt(low * high)
        shape = with_tail(middle)
        low, high = (middle, high) if shape.counts @ shape.keys > records else (low, middle)
    return shape


def forecast(settings: Settings, shape: Shape | None) -> Forecast:
    if settings.max_contributions == "auto":
        raise UsageError(
            "a plan cannot know what --max-contributions auto will choose. Give the bound that you "
            "expect, and allow a tenth more ε for choosing it."
        )
    plan = make_plan(settings, settings.max_contributions or 1)
    described = footer.describe(settings, plan)
    if shape is None:
        return Forecast(described, accuracy.of_projection(plan.ladder, plan.load), None)
    load, size = _table(plan, shape)
    # The error is quoted for counts that are several steps above 0.
    quoted = shape.keys[shape.counts >= min(6 * plan.ladder.step, shape.counts[-1])].sum()
    large = shape.keys[shape.counts > plan.mass_cap].sum() if not plan.heavy else 0
    projected = accuracy.of_projection(plan.ladder, load, min(large / max(quoted, 1), 1))
    return Forecast(described, projected, size + len(described.to_metadata()[footer.KEY]))


def _table(plan: Plan, shape: Shape) -> tuple[float, int]:
    """The load that the table will have, and the bytes of the rows."""
    projected, stored = shape.keys, 0.0
    if plan.heavy:
        chosen = np.array([plan.heavy.numerator(int(c)) / 2**heavy.BITS for c in shape.counts])
        projected = shape.keys * (1 - chosen)
        stored = shape.keys @ chosen + 2 ** (64 - heavy.ABSENT_BITS)
    mass = np.minimum(shape.counts, plan.mass_cap) @ projected
    blocks, size = projection.table_shape(int(mass / plan.shards), int(stored / plan.shards), plan)
    bits = 8 * blocks * size * plan.shards
    load = -math.expm1(-mass / plan.ladder.step / bits)
    ones = plan.ladder.flip_rate + load * (1 - 2 * plan.ladder.flip_rate)
    entropy = -ones * math.log2(ones) - (1 - ones) * math.log2(1 - ones)
    per_bit = entropy * np.interp(ones, _DENSITIES, _ZSTD_OVERHEADS)
    return load, int(bits * per_bit / 8 + stored * _STORED_BYTES)


def epsilon_for(error: float, settings: Settings, shape: Shape | None) -> float:
    """The least ε, to two digits, that gives a projected count a mean error of `error` or less."""
    choices = [float(f"{m}e{e}") for e in range(-4, 1) for m in range(10, 100)]
    choices = [epsilon for epsilon in choices if epsilon <= EPSILON_RANGE[1]]

    def mean_error(epsilon: float) -> float:
        return forecast(replace(settings, epsilon=epsilon), shape).projected.mean

    at = bisect_left(choices, True, key=lambda epsilon: mean_error(epsilon) <= error)
    if at == len(choices):
        raise UsageError(
            f"no ε gives an --error of {error:g}: at ε = {choices[-1]:g} it is still "
            f"{mean_error(choices[-1]):.2g}. Lower --max-contributions or --load, or allow more."
        )
    return choices[at]
