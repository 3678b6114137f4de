"""The JSON in a release's footer. It may come from a stranger, so `parse` trusts none of it."""

import json
import math
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any, TypeVar

import mmh3

import robustgray
from grayalp._errors import ReleaseError
from grayalp._options.inputs import InputOptions
from grayalp._options.settings import MAX_BOUND, MAX_COUNT, MAX_SHARDS, MECHANISMS, Settings
from grayalp._privacy.coins import FLIP_BITS
from grayalp._privacy.curve import Curve
from grayalp._privacy.ladder import RUNG_BITS, Ladder
from grayalp._privacy.layout import MAX_BLOCK_BYTES
from grayalp._privacy.plan import Plan

FORMAT_VERSION = 1
KEY = b"grayalp"
CHECKSUM_KEY = b"grayalp.checksum"
MAX_GROUP_ROWS = 1024
PARTS = ("counts", "sizing", "bound", "heavy", "names")

T = TypeVar("T")


@dataclass(frozen=True)
class Privacy:
    epsilon: float
    delta: float
    spent: dict[str, float]
    unit: str | None
    max_contributions: int  # 1 where a record is what is protected.
    max_per_key: int | None
    count_column: bool


@dataclass(frozen=True)
class Keys:
    columns: tuple[str, ...]
    normalize: tuple[str, ...]
    hash_seed: int

    @property
    def parts(self) -> int:
        return max(1, len(self.columns))


@dataclass(frozen=True)
class Footer:
    release_id: str
    mechanism: str
    privacy: Privacy
    keys: Keys
    max_count: int
    load: float
    heavy_threshold: int | None
    name_threshold: int | None
    ladder: Ladder
    code: robustgray.GrayCode
    shards: tuple[tuple[int, int], ...] = ()  # Blocks, and bytes in each.
    row_groups: tuple[tuple[int, str], ...] = ()  # Rows, and their checksum.

    def to_json(self) -> dict[str, Any]:
        rungs = self.ladder.rungs
        return {
            "format_version": FORMAT_VERSION,
            **vars(self),
            "privacy": asdict(self.privacy),
            "keys": asdict(self.keys),
            "ladder": {
                "flip": self.ladder.flip,
                "step": self.ladder.step,
                "knots": [f"{knot:x}" for knot in rungs.knots],
            },
            "code": self.code.definition(),
        }

    def to_metadata(self) -> dict[bytes, bytes]:
        text = json.dumps(self.to_json(), separators=(",", ":")).encode()
        return {KEY: text, CHECKSUM_KEY: checksum(text)}


def describe(settings: Settings, plan: Plan, release_id: str = "", hash_seed: int = 0) -> Footer:
    """The footer of a release before its shards are known. All of it is public."""
    return Footer(
        release_id=release_id,
        mechanism=settings.mechanism,
        privacy=Privacy(
            epsilon=settings.epsilon,
            delta=settings.delta or 0.0,
            spent={part: float(getattr(plan.budget, part)) for part in PARTS},
            unit=settings.privacy_unit,
            max_contributions=plan.bound,
            max_per_key=settings.max_per_key,
            count_column=settings.count_column is not None,
        ),
        keys=Keys(settings.key, settings.normalize, hash_seed),
        max_count=plan.max_count,
        load=plan.load,
        heavy_threshold=plan.heavy.halfway() if plan.heavy else None,
        name_threshold=plan.names.halfway() + 1 if plan.names else None,
        ladder=plan.ladder,
        code=plan.code,
    )


def checksum(text: bytes) -> bytes:
    return mmh3.mmh3_x64_128_digest(text).hex().encode()


def parse(metadata: dict[bytes, bytes], path: str) -> Footer:
    if KEY not in metadata:
        raise ReleaseError(
            f"{path} is a Parquet file, but not a grayalp release: its footer has no "
            "`grayalp` entry. Give a file that `grayalp build` wrote."
        )
    try:
        root = json.loads(metadata[KEY])
        if (version := _integer(root["format_version"], 1, 10**6)) > FORMAT_VERSION:
            raise ReleaseError(
                f"{path} has the newer format version {version}, and this grayalp reads up to "
                f"{FORMAT_VERSION}. Upgrade grayalp."
            )
        if metadata.get(CHECKSUM_KEY) != checksum(metadata[KEY]):
            raise ValueError("it fails its checksum")
        return _footer(root)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        cause = f"no entry {error}" if isinstance(error, KeyError) else str(error)
        raise damaged(path, f"its footer is not valid ({cause})") from None


def damaged(path: str, cause: str) -> ReleaseError:
    shown = "".join(c if c.isprintable() else " " for c in cause[:300]).strip()
    return ReleaseError(f"{path} is damaged: {shown}. Get a fresh copy of the release.")


def _footer(root: dict[str, Any]) -> Footer:
    if root["mechanism"] not in MECHANISMS:
        raise ValueError("an unknown mechanism")
    footer = Footer(
        release_id=_typed(root["release_id"], str),
        mechanism=root["mechanism"],
        privacy=_privacy(root["privacy"]),
        keys=_keys(root["keys"]),
        max_count=_integer(root["max_count"], 1, MAX_COUNT),
        load=_number(root["load"], 1e-6, 0.25),
        heavy_threshold=_optional(root["heavy_threshold"], 2**62),
        name_threshold=_optional(root["name_threshold"], 2**62),
        ladder=_ladder(root["ladder"]),
        code=robustgray.from_definition(root["code"]),
        shards=tuple(
            (_integer(blocks, 1, 1 << 30), _integer(size, 8, MAX_BLOCK_BYTES))
            for blocks, size in _list(root["shards"], 1, MAX_SHARDS)
        ),
        row_groups=tuple(
            (_integer(rows, 1, MAX_GROUP_ROWS), _typed(digest, str))
            for rows, digest in _typed(root["row_groups"], list)
        ),
    )
    if any(size % 8 for _, size in footer.shards):
        raise ValueError("a block is not a whole number of words")
    if sum(blocks for blocks, _ in footer.shards) != sum(rows for rows, _ in footer.row_groups):
        raise ValueError("its shards and its row groups differ in rows")
    if (footer.code.size - 2) * footer.ladder.step >= footer.max_count:
        raise ValueError("its code runs past its maximum count")
    if (footer.mechanism == "threshold") != bool(footer.heavy_threshold):
        raise ValueError("its mechanism and its threshold disagree")
    if footer.heavy_threshold and footer.privacy.spent["counts"] < 1e-6:
        raise ValueError("it spends nothing on its counts")
    return footer


def _privacy(entry: dict[str, Any]) -> Privacy:
    epsilon = _number(entry["epsilon"], 1e-6, 1e3)
    spent = {part: _number(entry["spent"][part], 0, epsilon) for part in PARTS}
    if math.fsum(spent.values()) > epsilon * (1 + 1e-12):
        raise ValueError("it spends more than its ε")
    return Privacy(
        epsilon=epsilon,
        delta=_number(entry["delta"], 0, 1),
        spent=spent,
        unit=None if entry["unit"] is None else _text(entry["unit"]),
        max_contributions=_integer(entry["max_contributions"], 1, MAX_BOUND),
        max_per_key=_optional(entry["max_per_key"], MAX_BOUND),
        count_column=_typed(entry["count_column"], bool),
    )


def _keys(entry: dict[str, Any]) -> Keys:
    return Keys(
        columns=tuple(map(_text, _list(entry["columns"], 0, 1024))),
        normalize=InputOptions(normalize=tuple(_list(entry["normalize"], 0, 8))).normalize,
        hash_seed=_integer(entry["hash_seed"], 0, 2**32 - 1),
    )


def _ladder(entry: dict[str, Any]) -> Ladder:
    knots = tuple(int(knot, 16) for knot in _list(entry["knots"], 2, 4096))
    width, rest = divmod(_integer(entry["step"], 1, 1 << 40), len(knots) - 1)
    if rest or (knots[0], knots[-1]) != (0, 2**RUNG_BITS) or any(a > b for a, b in pairwise(knots)):
        raise ValueError("its ladder does not climb from 0 to 1")
    return Ladder(_integer(entry["flip"], 1, 1 << FLIP_BITS - 2), Curve(knots, width, RUNG_BITS))


def _typed(value: Any, kind: type[T]) -> T:
    if type(value) is not kind:
        raise TypeError(f"{type(value).__name__} in place of {kind.__name__}")
    return value


def _text(value: Any) -> str:
    return _typed(value, str).encode().decode()  # JSON can spell a lone surrogate; Arrow cannot.


def _list(value: Any, shortest: int, longest: int) -> list[Any]:
    _integer(len(_typed(value, list)), shortest, longest)
    return list(value)


def _integer(value: Any, low: int, high: int) -> int:
    if not low <= _typed(value, int) <= high:
        raise ValueError(f"a size or number outside {low} to {high}")
    return int(value)


def _optional(value: Any, high: int) -> int | None:
    return None if value is None else _integer(value, 1, high)


def _number(value: Any, low: float, high: float) -> float:
    if type(value) not in (int, float) or not low <= value <= high:
        raise ValueError(f"a number outside {low} to {high}")
    return float(value)
