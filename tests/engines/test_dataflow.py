"""The job translates for Dataflow. The guard in conftest.py fails any look-up of a host."""

import os
import tomllib
import zipfile
from importlib.metadata import version
from pathlib import Path

import apache_beam as beam
import google.auth
import pytest
from apache_beam.options import pipeline_options
from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner

import grayalp
from grayalp.beam import BuildRelease
from support import write_counts

CONFIG = Path(__file__).parents[2] / "configs/dataflow.toml"


@pytest.fixture(autouse=True)
def no_credentials(monkeypatch):
    monkeypatch.setattr(google.auth, "default", lambda *_, **__: pytest.fail("credentials sought"))
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", "http://127.0.0.1:9")  # Never the real service.


@pytest.mark.parametrize("bound", ["10", "auto"])
def test_a_dry_run_of_the_example_config(cli, tmp_path, monkeypatch, bound):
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


@pytest.mark.parametrize("local", ["input", "output"])
def test_a_local_path_is_refused_before_the_ledger(cli, local):
    paths = {"input": "gs://logs/in.csv", "output": "gs://public/out"} | {local: "here.csv"}
    options = ["--key=a", "--epsilon=1", "--ledger=l", "--budget=1", "--output", paths["output"]]
    done = cli("build", paths["input"], *options, "--", "--runner=DataflowRunner")
    assert (done.status, os.listdir()) == (2, [])
    assert "here.csv is on this machine" in done.err


def test_the_transform_refuses_a_local_output(tmp_path):
    flags = tomllib.loads(CONFIG.read_text())["beam-options"]
    pipeline = beam.Pipeline(options=pipeline_options.PipelineOptions([*flags, "--dry_run=True"]))
    pipeline.options.view_as(pipeline_options.TestOptions).dry_run = False  # It is never run.
    transform = BuildRelease(tmp_path / "out", epsilon=1, ledger=tmp_path / "ledger", budget=1)
    with pytest.raises(grayalp.UsageError, match="workers cannot see it"):
        _ = pipeline | beam.Create(["a"]) | transform
    assert not os.listdir(tmp_path)
