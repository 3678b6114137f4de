"""The two ways to get a Gray code: choose one for a range, or read a stored one."""

from robustgray._bits import checked_choice, checked_integer
from robustgray._definition import CONSTRUCTIONS, MAX_UNARY, MAX_VALUE, Definition, parse
from robustgray._distance import Distance
from robustgray._expander import MAX_MESSAGE_BITS, ExpanderCode
from robustgray._gray import GrayCode
from robustgray._inner import MAX_ROWS, InnerCode, LinearCode, matrix_of
from robustgray._linear_path import Layout, LinearPath, layout_of, reach
from robustgray._outer import ConstantDistanceCode, ThreeCopyCode
from robustgray._path import BlackBoxPath, Shifted
from robustgray._polar import PolarCode

INNER_NAMES = ("expander", "polar", "unary")
SHORTEST_EXPANDER = 32


def gray_code(
    max_value: int, inner: str | InnerCode = "expander", construction: str = "linear"
) -> GrayCode:
    """An error-correcting Gray code for 0 … max_value.

    `inner` is "expander" or "polar", for the smallest such code that reaches max_value; "unary",
    for the unary code; or a code of your own. `construction` is "linear" (three copies; the inner
    code must be a LinearCode) or "general" (four copies and padding; any inner code).
    """
    max_value = checked_integer(max_value, "max_value", 1, MAX_VALUE)
    checked_choice(construction, "construction", CONSTRUCTIONS)
    if not isinstance(inner, InnerCode):
        if checked_choice(inner, "inner, unless an InnerCode,", INNER_NAMES) == "unary":
            return _unary(max_value)
        inner = _smallest_inner(inner, construction, max_value)
    if isinstance(inner, LinearCode):
        return _over_linear(inner, inner._family, inner.distance.value, construction, max_value)
    if construction == "linear":
        raise ValueError(
            "the linear construction needs a generator matrix: "
            'give a LinearCode, or use construction="general"'
        )
    if not isinstance(getattr(inner, "distance", None), Distance):
        raise ValueError("an inner code needs a distance, such as Distance(7, exact=False)")
    shifted = Shifted(inner)
    outer = ConstantDistanceCode(shifted)
    return GrayCode(BlackBoxPath(shifted, outer, max_value), inner, outer, None)


def from_definition(definition: object) -> GrayCode:
    """The code that `GrayCode.definition` described. It is checked, so it may be from anyone."""
    try:
        stored = parse(definition)
        if stored.inner == "unary":
            return _unary(stored.max_value)
        inner = LinearCode(matrix_of(list(stored.generator), stored.inner_length))
        return _over_linear(
            inner, stored.inner, stored.distance, stored.construction, stored.max_value
        )
    except ValueError as error:
        raise ValueError(f"not a valid code definition: {error}") from None


def _unary(max_value: int) -> GrayCode:
    if max_value > MAX_UNARY:
        raise ValueError(
            f"max_value {max_value:,} is out of range: the unary code takes one bit for each value "
            f"and stops at {MAX_UNARY:,}. Lower it, or use the expander code"
        )
    ones = (1 << max_value) - 1
    path = LinearPath([ones], max_value, max_value, Layout(max_value, (0,)), max_value)
    return GrayCode(path, None, None, Definition("unary", max_value))


def _over_linear(
    inner: LinearCode, family: str, distance: int, construction: str, max_value: int
) -> GrayCode:
    layout = layout_of(construction, inner.length, distance)
    path = LinearPath(inner._rows, inner.length, distance, layout, max_value)
    outer = (
        ThreeCopyCode(inner)
        if construction == "linear"
        else ConstantDistanceCode(inner, padding=distance)
    )
    stored = Definition(family, max_value, construction, inner.length, distance, tuple(path.rows))
    return GrayCode(path, inner, outer, stored)


def _smallest_inner(family: str, construction: str, max_value: int) -> LinearCode:
    if family == "expander" and max_value <= 3 * SHORTEST_EXPANDER:
        # Three copies of a repetition code make a unary code, which is shorter for so few values.
        repetition = LinearCode([[1] * -(-max_value // 3)])
        repetition._family = "repetition"
        repetition.distance = Distance(repetition.length, exact=True)
        return repetition
    make, most_bits = (
        (PolarCode, MAX_ROWS) if family == "polar" else (ExpanderCode, MAX_MESSAGE_BITS)
    )
    # A segment of a built-in code has at most 2**10 steps, so fewer bits than this cannot do.
    for bits in range(min(max(1, max_value.bit_length() - 10), most_bits), most_bits + 1):
        inner: LinearCode = make(bits)
        most = reach(inner._rows, layout_of(construction, inner.length, inner.distance.value))
        if most >= max_value:
            return inner
    raise ValueError(
        f"max_value {max_value:,} is out of range: {family} codes reach {most:,}. "
        "Lower it, or use a polar code"
    )
