"""Slow tests on other engines. Prism and Flink have make targets of their own."""

import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import grayalp
from support import assert_accurate, mid_counts, run_process


@pytest.fixture(params=["s3", "gs"])
def bucket(request, monkeypatch, tmp_path_factory):
    """A bucket that holds in.csv. Every cloud client, also in a child process, is led to it."""
    from buckets import Bucket

    with Bucket(request.param, tmp_path_factory.mktemp("keys")).serving() as bucket:
        for name in [name for name in os.environ if name.startswith(("AWS_", "GOOGLE_"))]:
            monkeypatch.delenv(name)
        for name, value in bucket.environment().items():
            monkeypatch.setenv(name, value)
        bucket.put("in.csv", b"key\n" + b"a\n" * 1000)
        yield bucket


@pytest.fixture
def check_engine(tmp_path):
    """Builds from the command line under some Beam options, and checks the answers."""
    counts = mid_counts()
    keys = np.repeat(list(counts), list(counts.values()))
    np.random.default_rng(0).shuffle(keys)
    (tmp_path / "in").mkdir()
    (tmp_path / "out").mkdir()
    # Each user has two records, in different files. A bot has a million more.
    table = pa.table({"key": keys, "user": np.arange(len(keys)) % (len(keys) // 2)})
    for part in range(4):
        pq.write_table(
            table.slice(part * len(keys) // 4, len(keys) // 4), tmp_path / f"in/{part}.parquet"
        )
    pq.write_table(
        pa.table({"key": pa.repeat("bot", 10**6), "user": np.full(10**6, -1)}),
        tmp_path / "in/bot.parquet",
    )

    def check(beam_options, bound=None, **process):
        output = tmp_path / "out/release"
        options = ["--epsilon=1"]
        if bound:  # ε is raised so that each record has about as much as without units.
            epsilon = 2.23 if bound == "auto" else bound
            options = [
                f"--epsilon={epsilon}",
                "--privacy-unit=user",
                f"--max-contributions={bound}",
            ]
        command = [
            "build",
            tmp_path / "in",
            "--key=key",
            "--shards=8",
            "--output",
            output,
            *options,
        ]
        done = run_process(*command, "--", *beam_options, **process)
        assert done.status == 0, done.err
        assert_accurate(output, counts)
        assert grayalp.open(output).estimate("bot") == pytest.approx(2 if bound else 10**6, abs=200)
        assert os.listdir(output.parent) == ["release"]
        return output

    return check
