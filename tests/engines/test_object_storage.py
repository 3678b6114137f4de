"""Inputs, staging, output and lookups on an S3 server on loopback."""

import gzip
import io
import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import boto3
import pytest
from moto.server import create_backend_app
from werkzeug.serving import make_server

import grayalp
from grayalp._format import writer
from grayalp._job import staging
from support import assert_accurate, mid_counts, write_counts


@pytest.fixture
def s3(monkeypatch, tmp_path, request):
    """A fresh bucket. `log` has each request; those that `refuse` picks are denied."""
    bucket = f"bucket-{abs(hash(request.node.name))}"
    moto = create_backend_app("s3")
    state = SimpleNamespace(url=f"s3://{bucket}", log=[], refuse=lambda environ: False)

    def application(environ, start):
        state.log.append(
            (environ["REQUEST_METHOD"], environ["PATH_INFO"], environ.get("HTTP_RANGE"))
        )
        if state.refuse(environ):
            start("403 Forbidden", [])
            return [b"<Error><Code>AccessDenied</Code><Message>Denied</Message></Error>"]
        return moto(environ, start)

    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "ACCESS_KEY_ID": "test",
        "SECRET_ACCESS_KEY": "test",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    client = boto3.Session().client("s3")
    client.create_bucket(Bucket=bucket)
    state.put = lambda name, data: client.put_object(Bucket=bucket, Key=name, Body=data)
    state.get = lambda name: client.get_object(Bucket=bucket, Key=name)["Body"].read()
    state.names = lambda: [o["Key"] for o in client.list_objects_v2(Bucket=bucket)["Contents"]]
    state.put("in.csv", b"key\na\n")
    state.build = lambda **options: grayalp.build(
        f"{state.url}/in.csv", f"{state.url}/out", key="key", shards=2, **{"epsilon": 1} | options
    )
    yield state
    server.shutdown()


def test_from_a_folder_and_a_glob_to_a_release(s3, tmp_path, cli):
    counts = list(mid_counts().items())
    s3.put("logs/day=1/a.parquet", write_counts(io.BytesIO(), dict(counts[:3000])).getvalue())
    text = "key,n\n" + "".join(f"{key},{count}\n" for key, count in counts[3000:])
    s3.put("logs/day=2/b.csv.gz", gzip.compress(text.encode()))
    s3.put("logs/_SUCCESS", b"")
    inputs = [f"{s3.url}/logs", f"{s3.url}/logs/day=*"]
    options = ["--key=key", "--count-column=n", "--epsilon=1", "--shards=4"]
    done = cli("build", *inputs, *options, f"--output={s3.url}/out", f"--staging={s3.url}/private")
    assert done.status == 0, done.err
    assert "Guarantee" in done.err
    assert [name for name in s3.names() if not name.startswith("logs/")] == ["in.csv", "out"]
    assert_accurate(f"{s3.url}/out", dict(counts))
    writes = [path for method, path, _ in s3.log if method in ("PUT", "POST") and "noisy" in path]
    assert {path.split("/")[2] for path in writes} == {"private"}
    assert "already exists" in cli("build", *inputs, *options, f"--output={s3.url}/out").err


def test_a_lookup_reads_ranges_without_beam(s3, tmp_path):
    source = write_counts(tmp_path / "in.parquet", {str(i): 2000 for i in range(20_000)})
    grayalp.build(source, f"{s3.url}/out", key="key", count_column="n", epsilon=1, shards=2)
    size = len(s3.get("out"))
    s3.log.clear()
    script = f"""
import sys, grayalp
print(grayalp.open("{s3.url}/out").estimate("7"), "apache_beam" in sys.modules)
"""
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    estimate, beam = said.split()
    assert (float(estimate), beam) == (pytest.approx(2000, abs=200), b"False")
    ranges = [span[6:].split("-") for method, _, span in s3.log if method == "GET"]
    assert 0 < sum(int(last) - int(first) for first, last in ranges) < size / 8


def test_a_failed_upload_or_copy_leaves_the_old_release(s3, monkeypatch):
    s3.build()
    old = s3.get("out")

    def half(file, *_):
        file.write(b"PAR1")
        raise OSError("injected")

    with monkeypatch.context() as patch:
        patch.setattr(writer, "write", half)
        with pytest.raises(grayalp.Error, match="injected"):
            s3.build(overwrite=True)
    s3.refuse = lambda environ: (
        environ["REQUEST_METHOD"] == "PUT" and environ["PATH_INFO"].endswith("/out")
    )
    with pytest.raises(grayalp.Error, match="AccessDenied"):
        s3.build(overwrite=True)
    assert (s3.get("out"), s3.names()) == (old, ["in.csv", "out"])


def test_retries_publish_once(s3):
    s3.build(overwrite=True, beam_options=["--direct_runner_bundle_repeat=1"])
    assert s3.names() == ["in.csv", "out"]
    assert sum(method == "PUT" and path.endswith("/out") for method, path, _ in s3.log) == 1


def test_another_job_s_staging_is_cleared_only_once_it_is_old(s3, monkeypatch):
    left = ".out.staging-0123/noisy-shard-0.4567"
    s3.put(left, b"noise")
    s3.build()
    assert s3.names() == [left, "in.csv", "out"]
    monkeypatch.setattr(staging, "ABANDONED_AFTER_SECONDS", -60)
    s3.build(overwrite=True)
    assert s3.names() == ["in.csv", "out"]


def test_missing_objects_and_buckets_get_a_message(s3, cli):
    for source, output, words in (
        (f"{s3.url}/none.csv", f"{s3.url}/out", "none.csv does not exist"),
        (f"{s3.url}/in.csv", "s3://no-such-bucket/out", "no-such-bucket"),
        (f"{s3.url}/in.csv", "nope://bucket/out", "nope://"),
    ):
        done = cli("build", source, "--key=key", "--epsilon=1", "--output", output)
        assert done.status == 1
        assert words in done.err
    assert "cannot open" in cli("query", f"{s3.url}/none", "a").err


def test_staging_beside_the_output_gets_a_warning(s3, caplog):
    s3.build(staging=f"{s3.url}/private")
    assert "--staging" not in caplog.text
    s3.build(overwrite=True)
    assert "versioned bucket" in caplog.text
