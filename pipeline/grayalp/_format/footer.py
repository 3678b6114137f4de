"""The JSON in a release's footer: the entries that every mechanism has.

It may come from a stranger, so `parse` trusts none of it. What `parse` accepts of a released format
version is frozen. So its limits and lists are written out here, and do not follow the options.
"""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import mmh3

from grayalp._errors import ReleaseError
from grayalp._format import checked
from grayalp._keys import Spelling

KEY = b"grayalp"
CHECKSUM_KEY = b"grayalp.checksum"
MAX_GROUP_BLOCKS = 1024
# For each format version, the stages that spend ε.
STAGES = {1: ("counts", "sizing", "bound", "heavy", "names"), 2: ("counts", "sizing", "bound")}
_NORMALIZATIONS = ("nfc", "casefold", "strip")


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
class Footer:
    format_version: int
    release_id: str  # Empty for a release that is only planned.
    mechanism: str
    privacy: Privacy
    spelling: Spelling
    hash_seed: int
    max_count: int
    load: float
    fields: dict[str, Any]  # The other entries. The mechanism's reader checks them.
    shards: tuple[tuple[int, int], ...] = ()  # Blocks, and bytes in each.
    row_groups: tuple[tuple[int, str], ...] = ()  # Blocks, and the digest of their rows.

    def to_metadata(self) -> dict[bytes, bytes]:
        keys = {"columns": self.spelling.columns, "normalize": self.spelling.normalize}
        if any(self.spelling.types):
            keys["types"] = self.spelling.types
        root = {
            "format_version": self.format_version,
            "release_id": self.release_id,
            "mechanism": self.mechanism,
            "privacy": asdict(self.privacy),
            "keys": {**keys, "hash_seed": self.hash_seed},
            "max_count": self.max_count,
            "load": self.load,
            **self.fields,
            "shards": self.shards,
            "row_groups": self.row_groups,
        }
        text = json.dumps(root, separators=(",", ":")).encode()
        return {KEY: text, CHECKSUM_KEY: checksum(text)}


def checksum(text: bytes) -> bytes:
    return mmh3.mmh3_x64_128_digest(text).hex().encode()


def damaged(path: str, cause: str) -> ReleaseError:
    shown = "".join(c if c.isprintable() else " " for c in cause[:300]).strip()
    return ReleaseError(f"{path} is damaged: {shown}. Get a fresh copy of the release.")


@contextmanager
def parsing(path: str) -> Iterator[None]:
    """Within this block, a wrong or missing entry means that the file is damaged."""
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        cause = f"no entry {error}" if isinstance(error, KeyError) else str(error)
        raise damaged(path, f"its footer is not valid ({cause})") from None


def parse(metadata: dict[bytes, bytes], path: str) -> Footer:
    """Call it within `parsing`."""
    if KEY not in metadata:
        raise ReleaseError(
            f"{path} is a Parquet file, but not a grayalp release: its footer has no "
            "`grayalp` entry. Give a file that `grayalp build` wrote."
        )
    root = checked.typed(json.loads(metadata[KEY]), dict)
    if (version := checked.integer(root.pop("format_version"), 1, 10**6)) not in STAGES:
        raise ReleaseError(
            f"{path} has the newer format version {version}, and this grayalp reads up to "
            f"{max(STAGES)}. Upgrade grayalp."
        )
    if metadata.get(CHECKSUM_KEY) != checksum(metadata[KEY]):
        raise ValueError("it fails its checksum")
    keys = checked.typed(root.pop("keys"), dict)
    footer = Footer(
        format_version=version,
        release_id=checked.typed(root.pop("release_id"), str),
        mechanism=checked.typed(root.pop("mechanism"), str),
        privacy=_privacy(root.pop("privacy"), STAGES[version]),
        spelling=_spelling(keys),
        hash_seed=checked.integer(keys["hash_seed"], 0, 2**32 - 1),
        max_count=checked.integer(root.pop("max_count"), 1, 10**12),
        load=checked.number(root.pop("load"), 1e-6, 0.25),
        shards=tuple(
            (checked.integer(blocks, 1, 1 << 30), checked.integer(size, 8, 1 << 16))
            for blocks, size in checked.items(root.pop("shards"), 1, 1 << 14)
        ),
        row_groups=tuple(
            (checked.integer(blocks, 1, MAX_GROUP_BLOCKS), checked.typed(digest, str))
            for blocks, digest in checked.typed(root.pop("row_groups"), list)
        ),
        fields=root,
    )
    if any(size % 8 for _, size in footer.shards):
        raise ValueError("a block is not a whole number of words")
    if sum(blocks for blocks, _ in footer.shards) != sum(count for count, _ in footer.row_groups):
        raise ValueError("its shards and its row groups differ in blocks")
    return footer


def _privacy(entry: dict[str, Any], stages: tuple[str, ...]) -> Privacy:
    epsilon = checked.number(entry["epsilon"], 1e-6, 1e3)
    spent = {stage: checked.number(entry["spent"][stage], 0, epsilon) for stage in stages}
    if math.fsum(spent.values()) > epsilon * (1 + 1e-12):
        raise ValueError("it spends more than its ε")
    return Privacy(
        epsilon=epsilon,
        delta=checked.number(entry["delta"], 0, 1),
        spent=spent,
        unit=None if entry["unit"] is None else checked.text(entry["unit"]),
        max_contributions=checked.integer(entry["max_contributions"], 1, 10**6),
        max_per_key=checked.optional(entry["max_per_key"], 10**6),
        count_column=checked.typed(entry["count_column"], bool),
    )


def _spelling(entry: dict[str, Any]) -> Spelling:
    columns = tuple(map(checked.text, checked.items(entry["columns"], 0, 1024)))
    steps = checked.items(entry["normalize"], 0, 8)
    if not set(steps) <= set(_NORMALIZATIONS):
        raise ValueError("an unknown normalisation")
    # A type is only a hint, so one from a later release is ignored.
    types = checked.items(entry["types"], len(columns), len(columns)) if "types" in entry else []
    known = tuple(kind if kind in ("date", "timestamp") else "" for kind in types)
    return Spelling(columns, tuple(step for step in _NORMALIZATIONS if step in steps), known)
