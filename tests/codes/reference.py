"""Slow, obvious versions of what robustgray computes, written from the paper and docs/codes.md."""

import itertools

import numpy as np

import robustgray

KINDS = [(i, c) for i in ("expander", "polar") for c in ("linear", "general")]
HAMMING = [
    [1, 0, 0, 0, 1, 1, 0],
    [0, 1, 0, 0, 1, 0, 1],
    [0, 0, 1, 0, 0, 1, 1],
    [0, 0, 0, 1, 1, 1, 1],
]


class TableCode(robustgray.InnerCode):
    """A user's own code: not linear, and with a codeword for 0 that is not all zeros."""

    def __repr__(self):
        return "TableCode"  # Test names must be the same in every process.

    def __init__(self, size=9, length=24):
        self.table = np.random.default_rng(5).integers(0, 2, (size, length), np.uint8)
        self.size, self.length = size, length
        self.distance = robustgray.Distance(least_distance(self.table), exact=True)

    def encode(self, messages):
        return self.table[messages]

    def decode(self, words):
        return distances(words, self.table).argmin(axis=1)


def distances(these, those):
    """Every Hamming distance between two sets of words."""
    these, those = np.asarray(these, float), np.asarray(those, float)
    return (these @ (1 - those).T + (1 - these) @ those.T).astype(int)


def least_distance(words):
    return int(distances(words, words)[np.triu_indices(len(words), 1)].min())


def codewords(generator):
    generator = np.asarray(generator, int)
    digits = np.arange(2 ** len(generator))[:, None] >> np.arange(len(generator)) & 1
    return (digits @ generator % 2).astype(np.uint8)


def random_generator(rng, rows, length):
    while True:
        generator = rng.integers(0, 2, (rows, length))
        if codewords(generator)[1:].any(axis=1).all():
            return generator


def outer_word(inner_word, message, construction, distance):
    inner_word = [int(bit) for bit in inner_word]
    if construction == "linear":
        return inner_word * 3
    complement = [bit ^ message % 2 for bit in inner_word + [0] * distance]
    return (inner_word + complement) * 2


def gray_words(inner_words, construction, distance):
    """The whole path: flip the differing bits of consecutive outer words, left to right."""
    outer = [outer_word(word, m, construction, distance) for m, word in enumerate(inner_words)]
    path = [outer[0]]
    for old, new in itertools.pairwise(outer):
        path += [new[: b + 1] + old[b + 1 :] for b in range(len(old)) if old[b] != new[b]]
    return np.array(path, np.uint8)


def stored_word(definition, value):
    """One word, by the recipe under "Stored definition"."""
    if definition["inner"] == "unary":
        return [1] * value + [0] * (definition["max_value"] - value)
    rows = [int(row, 16) for row in definition["generator"]]

    def outer(message):
        inner = 0
        for index, row in enumerate(rows):
            inner ^= row * (message >> index & 1)
        bits = [inner >> i & 1 for i in range(definition["inner_length"])]
        return outer_word(bits, message, definition["construction"], definition["distance"])

    strides = [
        sum(a != b for a, b in zip(outer(2**j - 1), outer(2**j), strict=True))
        for j in range(len(rows))
    ]

    def start(message):
        return sum(s * ((message + 2**j) // 2 ** (j + 1)) for j, s in enumerate(strides))

    message = 0
    for j in reversed(range(len(rows))):
        message += 2**j * (start(message + 2**j) <= value)
    word, following = outer(message), outer(message + 1)
    for i in [i for i, bit in enumerate(word) if bit != following[i]][: value - start(message)]:
        word[i] ^= 1
    return word


def noisy(words, rng, flip_zero, flip_one):
    return words ^ (rng.random(words.shape, np.float32) < np.where(words, flip_one, flip_zero))


def log_likelihoods(heard, words, flip_zero, flip_one):
    """Entry (i, j) is log P(heard[i] | words[j]). The rates are numbers, or columns."""
    heard, words = heard.astype(float), words.astype(float)
    if_one = heard * np.log(1 - flip_one) + (1 - heard) * np.log(flip_one)
    if_zero = heard * np.log(flip_zero) + (1 - heard) * np.log(1 - flip_zero)
    return (if_one - if_zero) @ words.T + if_zero.sum(axis=1, keepdims=True)


def packed(words):
    padded = np.pad(words, [(0, 0), (0, -words.shape[1] % 64)]).astype(np.uint64)
    limbs = padded.reshape(len(words), -1, 64) << np.arange(64, dtype=np.uint64)
    return limbs.sum(axis=2)


def boundaries(code):
    """Values at which a segment ends or begins, for every number of trailing ones in a message."""
    last = code._path.segments
    tops = [1 << j for j in range(last.bit_length())]
    messages = {m for top in tops for m in (top, 3 * top, last // top * top) if m < last}
    return code._path.start(np.array(sorted(messages | {0})))
