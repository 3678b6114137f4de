"""The example job for Flink translates into what every portable runner can run. No jar is used."""

from pathlib import Path

import pytest
from apache_beam.options.pipeline_options import FlinkRunnerOptions
from apache_beam.runners.portability.flink_runner import FlinkRunner

from support import write_counts

CONFIG = Path(__file__).parents[2] / "configs/flink.toml"


@pytest.mark.parametrize("version", [[], ["--flink_version=1.20"]], ids=["2", "1"])
def test_the_example_config_translates(cli, tmp_path, monkeypatch, version):
    submitted = []

    def submit(_, graph, options):
        submitted.append((graph, options))
        raise RuntimeError("not submitted")

    monkeypatch.setattr(FlinkRunner, "run_portable_pipeline", submit)
    write_counts(tmp_path / "in.parquet", {"a": 1}, query=["a"], user_id=[1])
    local = ["in.parquet", "--output=out", "--staging=."]
    assert "not submitted" in cli("build", "--config", CONFIG, *local, "--", *version).err
    ((graph, options),) = submitted
    assert options.view_as(FlinkRunnerOptions).flink_version == ("1.20" if version else "2.2")
    leaves = [step for step in graph.components.transforms.values() if not step.subtransforms]
    kinds = {step.spec.urn.split(":")[2] for step in leaves if _does_work(step)}
    assert kinds == {"impulse", "pardo", "group_by_key", "flatten"}
    assert "my-registry/grayalp" in str(graph.components.environments)


def _does_work(step):
    """Beam leaves an empty step where `Create` has too few elements to shuffle."""
    return set(step.inputs.values()) != set(step.outputs.values())
