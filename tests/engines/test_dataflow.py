"""The job translates for Dataflow. The guard in conftest.py fails any look-up of a host."""

import os
import tomllib
import zipfile
from importlib.metadata import version
from pathlib import Path

import google.auth
import pytest
from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner

from support import write_counts

CONFIG = Path(__file__).parents[2] / "configs/dataflow.toml"


@pytest.mark.parametrize("bound", ["10", "auto"])
def test_a_dry_run_of_the_example_config(cli, tmp_path, monkeypatch, bound):
    monkeypatch.setattr(google.auth, "default", lambda *_, **__: pytest.fail("credentials sought"))
    results, run = [], DataflowRunner.run_pipeline
    monkeypatch.setattr(
        DataflowRunner, "run_pipeline", lambda *a, **k: results.append(run(*a, **k)) or results[0]
    )
    wheel = Path(f"dist/grayalp-{version('grayalp')}-py3-none-any.whl")
    assert f"--extra_package={wheel}" in tomllib.loads(CONFIG.read_text())["beam-options"]
    wheel.parent.mkdir()
    zipfile.ZipFile(wheel, "w").close()  # A dry run only lists it.
    write_counts(tmp_path / "in.parquet", {"a": 1}, query=["a"], user_id=[1])

    local = ["in.parquet", "--output=out", "--staging=.", f"--max-contributions={bound}"]
    done = cli(
        "build", "--config", CONFIG, *local, "--ledger=l", "--budget=1", "--", "--dry_run=True"
    )
    assert (done.status, sorted(os.listdir())) == (0, ["dist", "in.parquet"]), done.err
    graph = results[0].job.proto_pipeline.components
    names = {transform.unique_name for transform in graph.transforms.values()}
    assert {"CountSplits", "ByUnit", "BoundUnits", "ByShard", "Privatise", "Merge"} <= names
    assert wheel.name in str(graph.environments)
