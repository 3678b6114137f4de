"""Protecting people as Wikimedia's page views do (arXiv 2308.16298), beside PipelineDP."""

import statistics
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import grayalp
from costs import PEER, build, measure
from datasets import FOLDER
from pages import Table

PEOPLE, PAGES, DELTA = 10**6, 10**6, 1e-7


def page_views(bound: int) -> Path:
    """Each person has at most `bound` distinct pages already, so both tools count the same rows."""
    path = FOLDER / f"people-{bound}.parquet"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        random = np.random.default_rng(0)
        user = np.repeat(np.arange(PEOPLE), random.zipf(2.2, PEOPLE).clip(max=bound))
        running = np.cumsum(1 / np.arange(1, PAGES + 1))
        page = np.searchsorted(running, random.random(len(user)) * running[-1])
        user, page = np.divmod(np.unique(user * PAGES + page), PAGES)
        pq.write_table(pa.table({"key": page, "user": user}), path)
    return path


def wikimedia() -> Table:
    yield [
        "Pages a person",
        "Tool",
        "Pages named",
        "Their error",
        "Error on the rest",
        "On the rest over 3 bounds",
        "Time",
    ]
    for bound in (10, 100):
        log = page_views(bound)
        true = np.bincount(pq.read_table(log)["key"].to_numpy(), minlength=PAGES)
        units = ["--privacy-unit=user", f"--max-contributions={bound}", "--max-per-key=1"]
        theirs = FOLDER / "pipeline-dp.parquet"
        tools = {
            "grayalp": build(log, *units, "--mechanism=laplace", "--top-keys", f"--delta={DELTA}"),
            "PipelineDP, Laplace": [*PEER, "visitors", log, bound, "LAPLACE", DELTA, theirs],
            "PipelineDP, Gaussian": [*PEER, "visitors", log, bound, "GAUSSIAN", DELTA, theirs],
        }
        for tool, command in tools.items():
            runs = []
            for _ in range(3):
                (cost,) = measure(command, runs=1)
                if tool == "grayalp":
                    release = grayalp.open(FOLDER / "release.parquet")
                    named = release.top()["key"].cast(pa.int64()).to_numpy()
                    estimates = release.estimate(np.arange(PAGES))
                else:
                    named, counts = (column.to_numpy() for column in pq.read_table(theirs).columns)
                    estimates = np.bincount(named.astype(np.int64), counts, PAGES)
                errors, rest = abs(estimates - true), true > 0
                rest[named] = False
                means = (errors[keys].mean() for keys in (named, rest, rest & (true > 3 * bound)))
                runs.append([len(named), *means, cost.seconds])
            count, *errors, seconds = map(statistics.median, zip(*runs, strict=True))
            figures = (f"{error:.1f}" for error in errors)
            yield [str(bound), tool, f"{count:,}", *figures, f"{seconds:.1f} s"]
