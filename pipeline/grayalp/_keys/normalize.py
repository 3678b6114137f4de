"""`--normalize`, applied to each part of a key."""

import unicodedata
from collections.abc import Sequence
from functools import partial

import pyarrow as pa

from grayalp._keys import binary

_ASCII_SPACE = "".join(c for c in map(chr, range(128)) if c.isspace())


def normalize_value(value: bytes, steps: Sequence[str]) -> bytes:
    """Normalise one value, as docs/inputs.md defines. Bytes that are not UTF-8 stay as they are."""
    text = value.decode("utf-8", "surrogateescape")
    if "casefold" in steps:
        # Folding can tell two equivalent texts apart unless they are decomposed first.
        text = (unicodedata.normalize("NFD", text) if "nfc" in steps else text).casefold()
    if "nfc" in steps:
        text = unicodedata.normalize("NFC", text)
    if "strip" in steps:
        text = text.strip()
    return text.encode("utf-8", "surrogateescape")


def normalize_column(column: pa.Array, steps: Sequence[str]) -> pa.Array:
    """`normalize_value` of each value of a binary array, or of a dictionary over one."""
    return binary.map_values(column, partial(_normalize, steps=steps)) if steps else column


def _normalize(column: pa.Array, steps: Sequence[str]) -> pa.Array:
    import pyarrow.compute as pc

    text = binary.large(column).view(pa.large_string())
    if "casefold" in steps:
        text = pc.ascii_lower(text)
    if "strip" in steps:
        text = pc.ascii_trim(text, _ASCII_SPACE)
    # Arrow has no case folding, so what is not ASCII goes through Python.
    others = pc.invert(pc.string_is_ascii(text))
    return binary.rewrite(
        text.view(pa.large_binary()), others, partial(normalize_value, steps=steps)
    )
