"""A job's private folder, and publication from it.

Two noisy versions of a shard cost twice the ε, so every attempt at a shard stays here. The first
merge commits a manifest that names one attempt of each, and every merge writes just those.
"""

import json
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import pyarrow as pa

from grayalp._errors import Error, ReleaseError
from grayalp._job.job import Job
from grayalp._job.storage import storage_for
from grayalp._store.reader import ReleaseFile

# Where no lock shows whether a job lives, its folder is taken for dead after this long unwritten.
ABANDONED_AFTER_SECONDS = 24 * 3600
_NOISY = "noisy-"


class Staging:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._storage = storage_for(job.output)

    @contextmanager
    def held(self) -> Iterator[None]:
        """For the driver: the folder exists, and is marked as in use, within this block."""
        self.clear_abandoned()
        try:
            with self._storage.hold(self._job.staging):
                yield
        finally:
            self.remove()

    def clear_abandoned(self) -> None:
        before = time.time() - ABANDONED_AFTER_SECONDS
        for folder in self._storage.abandoned(self._job.staging_prefix, before):
            if folder != self._job.staging:
                self._storage.remove(folder)

    def remove(self) -> None:
        self._storage.remove(self._job.staging)

    def remove_noise(self) -> None:
        self._storage.remove(self._path(_NOISY))

    def commit(self, name: str, value: Any) -> Any:
        """Keep `value` under `name`, unless an earlier attempt has. Returns what is kept."""
        if not self._storage.exists(self._path(name)):
            draft = self._new_path(name)
            with self._storage.create(draft) as file:
                file.write(json.dumps(value).encode())
            with suppress(FileExistsError):
                self._storage.move(draft, self._path(name), overwrite=False)
        return self.committed(name)

    def committed(self, name: str) -> Any:
        """What is kept under `name`, or None."""
        if not self._storage.exists(self._path(name)):
            return None
        with self._storage.open(self._path(name)) as file:
            return json.loads(file.read())

    def new_spill(self) -> str:
        """An empty local file for rows on their way through a shuffle."""
        path = self._new_path("rows")
        with self._storage.create(path):
            return path

    def write_attempt(self, shard: int, schema: pa.Schema, blocks: Iterable[pa.RecordBatch]) -> str:
        """Returns the file's path once it is whole. Only that path can bring it into a release."""
        path = self._new_path(f"{_NOISY}shard-{shard}")
        with self._storage.create(path) as file, pa.ipc.new_stream(file, schema) as writer:
            for block in blocks:
                writer.write_batch(block)
        return path

    def read_attempt(self, path: str) -> Iterator[pa.RecordBatch]:
        with self._storage.open(path) as file:
            yield from pa.ipc.open_stream(file)

    @contextmanager
    def publishing(self) -> Iterator[BinaryIO]:
        """What is written within this block becomes the output, if the block ends well."""
        output, draft = self._job.output, self._new_path(f"{_NOISY}release")
        with self._storage.create(draft, private=False) as file:
            yield file
        if not self.is_published():
            try:
                self._storage.move(draft, output, overwrite=self._job.settings.overwrite)
            except FileExistsError:
                raise Error(
                    f"another job wrote {output} while this one ran. That file is kept, and this "
                    "release was not published. Use that file, or choose another --output."
                ) from None

    def is_published(self) -> bool:
        """Whether this job has published, even if another has since replaced its file."""
        return self.committed("published") is not None or self.output_is_ours()

    def output_is_ours(self) -> bool:
        output = self._job.output
        if not self._storage.exists(output):
            return False
        with self._storage.open(output) as file:
            try:
                found = ReleaseFile(output, pa.PythonFile(file, mode="r"))
            except ReleaseError:
                return False
            return found.footer.release_id == self._job.release_id

    def _path(self, name: str) -> str:
        return f"{self._job.staging}/{name}"

    def _new_path(self, name: str) -> str:
        # A driver makes the folder and removes it, after which a late worker must leave nothing.
        if not self._job.driven:
            self._storage.make_folder(self._job.staging)
        return self._path(f"{name}.{secrets.token_hex(8)}")
