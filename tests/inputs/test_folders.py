"""Files, folders and globs."""

import os
import pickle

import pytest

from grayalp._errors import InputError, UsageError
from grayalp._options.inputs import InputOptions
from grayalp._read import Dropped, read, split_inputs
from inputs.counting import FILES, count, early_refusal, tally


@pytest.fixture
def spark(write, tmp_path):
    write("_job/out/day=2024-01-01/part-0.snappy.parquet", {"k": ["a", "b"]})
    write("_job/out/day=2024-01-01/.part-0.snappy.parquet.crc", b"crc\0")
    write("_job/out/day=a%2Fb c/part-0.csv", "k\na\n")
    write("_job/out/day=a%2Fb c/part-1.csv", "")
    write("_job/out/day=__HIVE_DEFAULT_PARTITION__/part-0.json", '{"k":"a"}')
    write("_job/out/_temporary/0/day=2024-01-01/part-0.parquet", {"k": ["a"]})
    write("_job/out/_SUCCESS", "")
    write("_job/out/_metadata", b"PAR1")
    write("_job/out/day=2024-01-01_$folder$", "")
    return tmp_path / "_job" / "out"


@pytest.mark.parametrize("pattern", ["", "/", "/*", "/**", "/day=*/*", "/**/part-*", "/../out"])
def test_a_folder_from_spark(spark, pattern):
    assert count(f"{spark}{pattern}", key="k") == {b"a": 3, b"b": 1}


def test_a_folder_column_is_a_key(spark):
    assert tally(spark, key="day") == ({b"2024-01-01": 2, b"a/b c": 1}, Dropped(no_key=1))
    assert tally(spark, key=("day", "k"))[0][b"a/b c\0\0a"] == 1


def test_a_files_own_column_hides_the_folders(write):
    assert count(write("k=folder/a.csv", "k\nown\n"), key="k") == {b"own": 1}


def test_relative_names_give_absolute_splits_that_pickle(spark, monkeypatch):
    monkeypatch.chdir(spark)
    splits = split_inputs(["."], InputOptions(key="k"), FILES)
    assert len(splits) == 3
    assert all(os.path.isabs(split.path) and split.size > 0 for split in splits)
    assert pickle.loads(pickle.dumps(splits)) == splits


def test_one_file_under_many_names_is_counted_once(write, tmp_path):
    path = write("in/a.txt", "a\n")
    (tmp_path / "in" / "soft.txt").symlink_to(path)
    (tmp_path / "in" / "hard.txt").hardlink_to(path)
    (tmp_path / "in" / "loop").symlink_to(path.parent)
    names = [path, path, f"file://{path}", path.parent, f"{tmp_path}/*/a.*", f"{tmp_path}/in/*.txt"]
    assert count(*names) == {b"a": 1}


def test_a_name_that_is_spelled_out_is_read(write):
    assert count(write("_a.txt", "a"), write("log[1].txt", "b")) == {b"a": 1, b"b": 1}


def test_nothing_to_read(write, tmp_path):
    assert "No file matches" in early_refusal(write("a.txt", "a"), tmp_path / "*.csv")
    assert "does not exist" in early_refusal(tmp_path / "b.txt")
    assert "does not exist" in early_refusal("")
    assert "no data file" in early_refusal(write("out/_SUCCESS", "").parent)
    assert "No input" in early_refusal(error=UsageError)


def test_a_broken_link_or_a_pipe_is_not_passed_over(write, tmp_path):
    write("in/a.txt", "a")
    (tmp_path / "in" / "b.txt").symlink_to(tmp_path / "gone")
    assert "b.txt cannot be read" in early_refusal(tmp_path / "in")
    os.mkfifo(tmp_path / "pipe")
    assert "is a pipe" in early_refusal(tmp_path / "pipe")


def test_a_delta_table_would_count_rewritten_rows_twice(write):
    write("t/_delta_log/0.json", "{}")
    assert "Delta Lake" in early_refusal(write("t/a.parquet", {"k": ["a"]}).parent, key="k")


def test_a_file_that_changes_after_planning(write):
    path, options = write("a.txt", "half a li"), InputOptions()
    (split,) = split_inputs([str(path)], options, FILES)
    write("a.txt", "half a line\n")
    with pytest.raises(InputError, match="changed while"):
        list(read(split, options, FILES))
    path.unlink()
    with pytest.raises(InputError, match="cannot be read"):
        list(read(split, options, FILES))
