"""Exact counts, before any noise, from the product's readers."""

from collections import Counter

import pytest

from grayalp._errors import InputError
from grayalp._options.inputs import InputOptions
from grayalp._read import Dropped, read, split_inputs
from grayalp._storage import Files

FILES = Files()


def total(batches):
    """The count of each key, or of each (unit, key), and the rows that were dropped."""
    counts, dropped = Counter(), Dropped()
    for records in batches:
        keys = records.keys.to_pylist()
        assert all(keys)
        if records.units is not None:
            keys = list(zip(records.units.to_pylist(), keys, strict=True))
        weights = [1] * len(keys) if records.counts is None else records.counts.tolist()
        for key, weight in zip(keys, weights, strict=True):
            counts[key] += weight
        dropped += records.dropped
    return dict(counts), dropped


def tally(*paths, split_bytes=1 << 25, **options):
    options = InputOptions(**options)
    splits = split_inputs([str(path) for path in paths], options, FILES, split_bytes)
    return total(records for split in splits for records in read(split, options, FILES))


def count(*paths, **options):
    """The counts of an input from which no row is dropped."""
    counts, dropped = tally(*paths, **options)
    assert dropped == Dropped()
    return counts


def refusal(*paths, **options):
    with pytest.raises(InputError) as caught:
        tally(*paths, **options)
    return str(caught.value)


def early_refusal(*paths, error=InputError, **options):
    """The message of an error that comes before any work."""
    with pytest.raises(error) as caught:
        split_inputs([str(path) for path in paths], InputOptions(**options), FILES)
    return str(caught.value)
