"""Any other scheme that Beam knows, such as hdfs:// or azfs://, goes through Beam's file system."""

import io
from typing import ClassVar

import pytest
from apache_beam.io.filesystem import FileMetadata, FileSystem

import grayalp


class Memory(FileSystem):
    """Beam finds every subclass by its scheme."""

    files: ClassVar = {}
    join = split = mkdirs = copy = last_updated = checksum = metadata = None

    @classmethod
    def scheme(cls):
        return "memory"

    def has_dirs(self):
        return False

    def _list(self, prefix):
        found = [path for path in list(self.files) if path.startswith(prefix)]
        return [FileMetadata(path, self.size(path)) for path in found]

    def exists(self, path):
        return path in self.files

    def size(self, path):
        return len(self.files[path])

    def open(self, path, **_):
        return io.BytesIO(self.files[path])

    def create(self, path, **_):
        class Upload(io.BytesIO):
            def close(self):
                if not self.closed:
                    Memory.files[path] = self.getvalue()
                super().close()

        return Upload()

    def rename(self, sources, targets):
        self.files[targets[0]] = self.files.pop(sources[0])

    def delete(self, paths):
        for path in paths:
            del self.files[path]


def test_a_build_from_a_pattern_to_a_release(tmp_path, caplog):
    inputs = dict.fromkeys(["memory://b/a.csv", "memory://b/x/b.csv"], b"key\n" + b"a\n" * 5000)
    Memory.files.update(inputs)
    options = {"key": "key", "shards": 2, "beam_options": ["--runner=BundleBasedDirectRunner"]}
    grayalp.build("memory://b/**/*.csv", "memory://b/out[1]", epsilon=1, **options)
    (tmp_path / "out").write_bytes(Memory.files.pop("memory://b/out[1]"))
    assert Memory.files == inputs
    assert grayalp.open(tmp_path / "out").estimate("a") == pytest.approx(10_000, abs=200)
    assert "no conditional writes" in caplog.text
