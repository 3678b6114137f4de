"""Object storage, through Beam's file systems.

An object appears whole or not at all, but a writer that fails still closes and so uploads what it
has. Hence a release is uploaded to staging, and then copied on the server to its name. That is
Beam's `rename`; its `copy` will not do, because on S3 that returns its errors and raises none.
"""

import builtins
import glob
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, BinaryIO, cast

from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from grayalp._job.storage import is_remote
from grayalp._storage import WILDCARD, FileInfo, LocalFiles


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Each of Beam's clients has its own exceptions, and `BeamIOError` nests them by path."""
    try:
        yield
    except Exception as error:
        nested = getattr(error, "exception_details", None)
        raise OSError(str(next(iter(nested.values())) if nested else error)) from error


def _match(pattern: str) -> list[Any]:
    with _as_os_error():
        return list(FileSystems.match([pattern])[0].metadata_list)


def _under(prefix: str) -> list[Any]:
    return _match(glob.escape(prefix) + "**")


def _open(path: str) -> BinaryIO:
    with _as_os_error():
        return cast(
            BinaryIO, FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)
        )


class BeamFiles(LocalFiles):
    """Inputs, of which some may be local."""

    def match(self, pattern: str) -> builtins.list[FileInfo]:
        if not is_remote(pattern):
            return super().match(pattern)
        if pattern.endswith("/"):
            return []
        found = _match(pattern)
        if WILDCARD.search(pattern) and "**" not in pattern:  # It may match folders too.
            found += _match(pattern + "/**")
        return [FileInfo(file.path, file.size_in_bytes) for file in found]

    def list(self, folder: str) -> builtins.list[FileInfo]:
        if not is_remote(folder):
            return super().list(folder)
        return [
            FileInfo(file.path, file.size_in_bytes) for file in _under(folder.rstrip("/") + "/")
        ]

    def open(self, path: str) -> BinaryIO:
        return _open(path) if is_remote(path) else super().open(path)

    def canonical(self, path: str) -> str:
        return path if is_remote(path) else super().canonical(path)


class BeamStorage:
    """Beam offers no conditional write, so `move` cannot exclude a writer at the same instant."""

    def exists(self, path: str) -> bool:
        with _as_os_error():
            return bool(FileSystems.exists(path))

    def open(self, path: str) -> BinaryIO:
        return _open(path)

    @contextmanager
    def create(self, path: str, *, private: bool = True) -> Iterator[BinaryIO]:
        with _as_os_error():
            file = FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED)
        try:
            yield file
        finally:
            with _as_os_error():
                file.close()

    def move(self, source: str, target: str, *, overwrite: bool) -> None:
        if not overwrite and self.exists(target):
            raise FileExistsError(target)
        with _as_os_error():
            FileSystems.rename([source], [target])

    def make_folder(self, folder: str) -> None:
        """Object storage has no folders."""

    def remove(self, prefix: str) -> None:
        if paths := [file.path for file in _under(prefix)]:
            with _as_os_error():
                FileSystems.delete(paths)

    def hold(self, folder: str) -> AbstractContextManager[None]:
        """Object storage has no locks."""
        return nullcontext()

    def abandoned(self, prefix: str, before: float) -> builtins.list[str]:
        written: dict[str, float] = {}
        for file in _under(prefix):
            folder = prefix + file.path[len(prefix) :].partition("/")[0]
            written[folder] = max(written.get(folder, 0), file.last_updated_in_seconds or before)
        return [folder for folder, time in written.items() if time < before]
