"""The whole job on Flink, at parallelism 2. `make test-flink` fetches the jar and names it."""

import os

import pytest


@pytest.mark.parametrize("bound", [None, 2, "auto"])
def test_flink(check_engine, bound):
    jar = os.environ.get("FLINK_JOB_SERVER_JAR", "")
    assert os.path.isfile(jar), "no job server jar: run `make test-flink`"
    opens = [f"--add-opens=java.base/java.{name}=ALL-UNNAMED" for name in ("lang", "nio", "util")]
    options = [
        "--runner=FlinkRunner",
        f"--flink_job_server_jar={jar}",
        "--environment_type=LOOPBACK",
        "--parallelism=2",
        *(f"--job_server_jvm_properties={flag}" for flag in opens),
    ]
    check_engine(options, bound, timeout=900)
