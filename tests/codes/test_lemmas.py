"""The paper's lemmas, on every word of small codes."""

import itertools

import numpy as np
import pytest

import robustgray
from codes import reference
from codes.reference import HAMMING, TableCode, distances

INNERS = {
    "hamming": robustgray.LinearCode(HAMMING),
    "identity": robustgray.binary_code(15),
    "expander": robustgray.ExpanderCode(3),
    "polar": robustgray.PolarCode(4, length=16),
    "table": TableCode(),
}
CASES = [
    (name, construction)
    for name in INNERS
    for construction in ("linear", "general")
    if (name, construction) != ("table", "linear")
]


@pytest.fixture(scope="module", params=CASES, ids="-".join)
def whole(request):
    """A code that uses all of its inner code, its words, and the words that the paper defines."""
    name, construction = request.param
    inner = INNERS[name]
    table = inner.encode(np.arange(inner.size))
    expected = reference.gray_words(table ^ table[0], construction, inner.distance.value)
    code = robustgray.gray_code(len(expected) - 1, inner, construction)
    with pytest.raises(ValueError, match=f"out of range.*reaches {len(expected) - 1:,}"):
        robustgray.gray_code(len(expected), inner, construction)
    return code, code.encode(np.arange(code.size)), expected


def test_the_words_are_the_papers(whole):
    _, words, expected = whole
    assert words.dtype == np.uint8
    assert np.array_equal(words, expected)


def test_zero_encodes_to_zeros(whole):
    assert not whole[1][0].any()


def test_sensitivity_is_one(whole):
    words = whole[1]
    assert ((words[1:] != words[:-1]).sum(axis=1) == 1).all()


def test_encoding_is_injective(whole):
    assert len(np.unique(whole[1], axis=0)) == whole[0].size


def test_near_values_are_as_far_as_their_difference_and_others_at_least_the_distance(whole):
    code, words, _ = whole
    values = np.arange(code.size)
    apart, difference = distances(words, words), abs(values[:, None] - values)
    near = difference < code.inner.distance.value
    assert np.array_equal(apart[near], difference[near])
    assert apart[~near].min() >= code.inner.distance.value


@pytest.mark.parametrize("decoder", ["median", "likeliest", "paper"])
def test_every_clean_word_decodes_to_its_value(whole, decoder):
    code, words, _ = whole
    decoded = code.decode(words, decoder=decoder)
    assert decoded.dtype == np.int64
    assert np.array_equal(decoded, np.arange(code.size))


@pytest.mark.parametrize("inner", INNERS.values(), ids=INNERS)
def test_consecutive_distance_is_constant(inner):
    words = robustgray.ConstantDistanceCode(inner).encode(np.arange(inner.size))
    assert words.shape[1] == 4 * inner.length + 2 * inner.distance.value
    apart = (words[1:] != words[:-1]).sum(axis=1)
    assert (apart == 2 * (inner.length + inner.distance.value)).all()


@pytest.mark.parametrize("inner", INNERS.values(), ids=INNERS)
@pytest.mark.parametrize(
    "make", [robustgray.ComplementCode, robustgray.ConstantDistanceCode, robustgray.ThreeCopyCode]
)
def test_outer_codes_invert_and_state_true_distances(inner, make):
    outer = make(inner)
    words = outer.encode(np.arange(outer.size))
    assert np.array_equal(outer.decode(words), np.arange(outer.size))
    true = reference.least_distance(words)
    assert outer.distance.value == true if outer.distance.exact else outer.distance.value <= true


@pytest.mark.parametrize(
    ("make", "copies"), [(robustgray.ThreeCopyCode, 3), (robustgray.ConstantDistanceCode, 4)]
)
def test_one_copy_can_be_replaced_by_anything(make, copies):
    inner = INNERS["expander"]
    outer = make(inner)
    words = outer.encode(np.arange(outer.size))
    half = outer.length // 2
    starts = [0, 40, 80] if copies == 3 else [0, 40, half, half + 40]
    for (start, stop), other in itertools.product(
        itertools.pairwise([*starts, outer.length]), range(outer.size)
    ):
        spoiled = words.copy()
        spoiled[:, start:stop] = words[other, start:stop]
        assert np.array_equal(outer.decode(spoiled), np.arange(outer.size))


@pytest.mark.parametrize("generator", [HAMMING, [[1, 1, 1, 1, 0, 0], [0, 0, 1, 1, 1, 1]]])
def test_the_complement_code_at_most_doubles_the_chance_of_failure(generator):
    def failure(code, flip=0.1):
        noise = reference.codewords(np.eye(code.length))
        chance = flip ** noise.sum(axis=1) * (1 - flip) ** (1 - noise).sum(axis=1)
        return max(
            chance[code.decode(code.encode([m]) ^ noise) != m].sum() for m in range(code.size)
        )

    inner = robustgray.LinearCode(generator)
    assert failure(inner) < failure(robustgray.ComplementCode(inner)) <= 2 * failure(inner)


@pytest.mark.parametrize("seed", range(3))
def test_count_codewords_equals_the_plain_sum(seed):
    generator = reference.random_generator(np.random.default_rng(seed), 6, 11)
    words = reference.codewords(generator)
    sums = [0, *(words[1:] != words[:-1]).sum(axis=1).cumsum()]
    assert [robustgray.count_codewords(t, generator) for t in range(64)] == sums


@pytest.mark.parametrize("max_value", [1, 63, 64, 65, 700])
def test_the_unary_code(max_value):
    code = robustgray.gray_code(max_value, "unary")
    values = np.arange(max_value + 1)
    words = code.encode(values)
    assert np.array_equal(words, np.arange(max_value) < values[:, None])
    heard = reference.noisy(words, np.random.default_rng(0), 0.3, 0.3)
    nearest = distances(heard, words).min(axis=1)
    assert np.array_equal((words[code.decode(heard, decoder="paper")] != heard).sum(1), nearest)
    assert code.decode(words[-1:], decoder="paper") == max_value


def test_the_short_baselines():
    values = np.arange(128)
    binary, reflected = robustgray.binary_code(100), robustgray.reflected_code(100)
    assert np.array_equal(binary.encode(values) @ 2 ** np.arange(7), values)
    assert np.array_equal(reflected.encode(values) @ 2 ** np.arange(7), values ^ values >> 1)
    for code in binary, reflected:
        assert code.distance == (1, True)
        assert np.array_equal(code.decode(code.encode(values)), values)
