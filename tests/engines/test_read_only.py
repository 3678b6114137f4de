import os
import shutil
from pathlib import Path

import pytest

import grayalp
import robustgray
from support import run_process


def test_it_runs_with_no_writable_home_or_package_folder(tmp_path):
    """A file in the way of each cache folder stops even root from writing there."""
    for package in (grayalp, robustgray):
        source = Path(package.__file__).parent
        copy = tmp_path / "site" / source.name
        shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
        for marker in copy.rglob("__init__.py"):
            (marker.parent / "__pycache__").touch()
    (tmp_path / "temp").mkdir()
    (tmp_path / "log.txt").write_text("a\n" * 1000)
    places = {"HOME": "/dev/null", "PYTHONPATH": tmp_path / "site", "TMPDIR": tmp_path / "temp"}
    process = {"env": {"PATH": os.environ["PATH"], **places}, "cwd": tmp_path}

    built = run_process(
        "build", "log.txt", "--format=lines", "--epsilon=1", "--output=out", **process
    )
    assert built.status == 0, built.err
    answer = run_process("query", "out", "a", **process).out.splitlines()[1].split(",")
    assert float(answer[1]) == pytest.approx(1000, abs=200)
    (cache,) = (tmp_path / "temp").iterdir()
    assert cache.stat().st_mode & 0o777 == 0o700
    assert list(cache.rglob("*.nbi"))
