"""A file that is read by ranges behaves as a local one."""

import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from grayalp._storage import StorageError, ranges
from grayalp._storage.ranges import Piece, open_ranges
from support import seeded

DATA = seeded()(50_000)


@given(
    st.sampled_from([0, 1, 4096, 4097, len(DATA)]),
    st.lists(st.tuples(st.none() | st.integers(0, 60_000), st.integers(-1, 20_000))),
)
def test_any_seeks_and_reads(size, steps):
    local = io.BytesIO(DATA[:size])
    remote = open_ranges(lambda start, stop: Piece(DATA[:size][start:stop], size, None))
    for position, length in steps:
        if position is not None:
            assert remote.seek(position) == local.seek(position)
        assert (remote.read(length), remote.tell()) == (local.read(length), local.tell())


def test_small_reads_in_a_row_take_few_requests():
    starts = []
    file = open_ranges(lambda a, b: starts.append(a) or Piece(DATA[a:b], len(DATA), None))
    assert b"".join(iter(lambda: file.read(10), b"")) == DATA
    assert len(starts) == 3


@pytest.mark.parametrize("failures", [3, 4])
def test_a_short_answer_is_asked_for_again_and_never_passed_on(monkeypatch, failures):
    monkeypatch.setattr(ranges, "_PAUSES_SECONDS", (0, 0, 0))
    missing = iter([1] * failures)

    def fetch(start, stop):
        return Piece(DATA[start : stop - next(missing, 0)], len(DATA), None)

    if failures == 3:
        assert open_ranges(fetch).read() == DATA
    else:
        with pytest.raises(StorageError, match="only part"):
            open_ranges(fetch)
