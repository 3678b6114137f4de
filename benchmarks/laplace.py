"""What only the `laplace` mechanism is held to: its worst count, its names and its sums."""

import math
from collections import defaultdict

import numpy as np
import pyarrow as pa

import peers
from datasets import text, word_counts
from errors import as_dict, numbered, release_of
from pages import Table

LAPLACE = {"mechanism": "laplace"}


def worst_count() -> Table:
    yield [
        "ε",
        "Worst mean error",
        "At the count",
        "Known list",
        "Ratio",
        "Worst coverage",
        "Widest on average",
    ]
    each = 20_000
    for epsilon in (0.01, 0.1, 1.0, 3.0):
        grid = np.r_[np.linspace(0, 33, 12), np.linspace(34, 47, 14)] / epsilon
        probes = np.unique(np.r_[1, 2, grid.round(), 10**6, 10**9 - 10**4])
        counts = numbered(np.repeat(probes, each))
        everything = pa.concat_tables([counts, word_counts("is_full")])
        found = release_of(everything, epsilon, **LAPLACE).lookup(counts["key"])
        estimate, low, high = (c.to_numpy().reshape(-1, each).T for c in found.columns[1:])
        errors, known = abs(estimate - probes).mean(0), 1 / math.sinh(epsilon)
        yield [
            f"{epsilon:g}",
            f"{errors.max():.2f}",
            f"{probes[errors.argmax()]:,.0f}",
            f"{known:.2f}",
            f"{errors.max() / known:.2f}",
            f"{((low <= probes) & (probes <= high)).mean(0).min():.1%}",
            f"{(high - low).mean(0).max():.1f}",
        ]


def names() -> Table:
    yield ["Protecting", "Keys named", "By OpenDP", "Ratio", "Their error", "OpenDP's", "Ratio"]
    counts = word_counts("is_full")
    true, n = as_dict(counts), counts["n"].to_numpy()
    word = np.repeat(np.arange(len(n)), -(-n // 10))  # One row for each unit of ten records.
    rest = n[word] - 10 * (np.arange(len(word)) - np.searchsorted(word, word))
    units = {"key": counts["key"].take(word), "n": rest.clip(max=10), "user": np.arange(len(word))}
    for name, bound, log, options in (
        ("a record", 1, counts, {}),
        (
            "a unit, bound 10",
            10,
            pa.table(units),
            {"privacy_unit": "user", "max_contributions": 10},
        ),
    ):
        runs = []
        for _ in range(5):
            top = release_of(log, top_keys=True, delta=peers.DELTA, **LAPLACE, **options).top()
            ours = dict(zip(top["key"].to_pylist(), top["estimate"].to_pylist(), strict=True))
            both = (ours, peers.thresholded_laplace(true, 1.0, bound))
            errors = [np.mean([abs(y - true[key]) for key, y in found.items()]) for found in both]
            runs.append([*map(len, both), *errors])
        named, their_named, error, their_error = np.median(runs, axis=0)
        yield [
            *(name, f"{named:,.0f}", f"{their_named:,.0f}", f"{named / their_named:.3f}"),
            *(f"{error:.2f}", f"{their_error:.2f}", f"{error / their_error:.3f}"),
        ]


def sums() -> Table:
    most, random = 10**5, np.random.default_rng(0)
    words, heavy = word_counts("is_full"), numbered(random.integers(1000, 10**5, most))
    kinds = {
        "rare": words.take(random.permutation(np.flatnonzero(words["n"].to_numpy() < 30))[:most]),
        "absent": pa.table({"key": text("absent key ", np.arange(most)), "n": np.zeros(most, int)}),
        "heavy": heavy,
    }
    yield [
        "ε",
        "Keys",
        "Totals of each kind",
        *(f"{kind.title()}: bias, coverage" for kind in kinds),
    ]
    for epsilon in (0.1, 1.0):
        found = defaultdict(list)
        for _ in range(400):
            release = release_of(pa.concat_tables([words, heavy]), epsilon, shards=4, **LAPLACE)
            for kind, counts in kinds.items():
                for size, groups in ((10, 20), (1000, 10), (most, 1)):
                    for group in range(groups):
                        some = counts.slice(group * size, size)
                        total = np.array(release.total(some["key"]))
                        found[size, kind].append(total - some["n"].to_numpy().sum())
        for size in (10, 1000, most):
            cells = []
            for kind in kinds:
                error, low, high = np.array(found[size, kind]).T
                bias = f"{error.mean():+.1f} ± {error.std() / len(error) ** 0.5:.1f}"
                cells.append(f"{bias}, {((low <= 0) & (high >= 0)).mean():.0%}")
            yield [f"{epsilon:g}", f"{size:,}", f"{len(error):,}", *cells]
