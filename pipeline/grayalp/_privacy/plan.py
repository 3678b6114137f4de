"""Every public parameter of the mechanism, derived from the settings and the bound alone."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import robustgray
from grayalp._errors import UsageError
from grayalp._options.settings import Settings
from grayalp._privacy import budget, heavy, names
from grayalp._privacy.budget import Budget
from grayalp._privacy.curve import Curve
from grayalp._privacy.ladder import Ladder, steepest_ladder

_LONGEST_UNARY = 1 << 16  # One key may then set an eighth of the largest block.


@dataclass(frozen=True)
class Plan:
    budget: Budget
    bound: int  # The most records that one protected unit has.
    shards: int
    load: float
    ladder: Ladder
    code: robustgray.GrayCode
    max_count: int  # Every count is clamped here.
    max_projected: int  # A projected count is clamped here.
    mass_cap: int  # Past this count a key sets no more bits, on average.
    heavy: Curve | None
    names: Curve | None

    def per_record(self, part: Fraction) -> Fraction:
        """What a stage may spend on each record, so that a whole unit costs `part`."""
        return part / self.bound


def budget_of(settings: Settings) -> Budget:
    return budget.split(
        budget.exact(settings.epsilon),
        auto_bound=settings.max_contributions == "auto",
        threshold=settings.mechanism == "threshold",
        top_keys=settings.top_keys,
    )


@lru_cache(maxsize=16)
def make_plan(settings: Settings, bound: int) -> Plan:
    parts = budget_of(settings)
    ladder = steepest_ladder(parts.counts / bound)
    choice = heavy.choice_curve(parts.heavy / bound) if parts.heavy else None
    delta = budget.exact(settings.delta or 0.0)
    # At twice the threshold a key escapes being chosen about once in 2**56 times.
    limit = min(settings.max_count, 2 * choice.halfway()) if choice else settings.max_count
    steps = -(-limit // ladder.step)
    if settings.code == "unary" and steps > _LONGEST_UNARY:
        raise UsageError(
            f"--code unary spends a bit on each step, and cannot hold counts up to {limit:,}. Give "
            f"a --max-count of at most {_LONGEST_UNARY * ladder.step:,}, or use --code expander."
        )
    code = robustgray.gray_code(steps, inner=settings.code, construction=settings.construction)
    weight = code.length if settings.code == "unary" else code.length // 2
    return Plan(
        budget=parts,
        bound=bound,
        shards=settings.shards,
        load=settings.load,
        ladder=ladder,
        code=code,
        max_count=settings.max_count,
        max_projected=limit,
        mass_cap=min(ladder.step * weight, limit),
        heavy=choice,
        names=names.name_curve(parts.names, delta, bound) if parts.names else None,
    )
