"""What staging and publishing need of a file system, and the local one."""

import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import BinaryIO, Protocol

from grayalp._storage import Files, LocalFiles

_LOCK = "lock"


class Storage(Protocol):
    def exists(self, path: str) -> bool: ...

    def open(self, path: str) -> BinaryIO: ...

    def create(self, path: str, *, private: bool = True) -> AbstractContextManager[BinaryIO]:
        """A new file. If writing fails, part of it may be left under that name."""

    def move(self, source: str, target: str, *, overwrite: bool) -> None:
        """Readers see all of the file or none. Raises FileExistsError if it may not overwrite."""

    def make_folder(self, folder: str) -> None: ...

    def remove(self, prefix: str) -> None:
        """Remove everything whose path starts with `prefix`."""

    def hold(self, folder: str) -> AbstractContextManager[None]:
        """Show other jobs that the folder is in use while this process lives."""

    def abandoned(self, prefix: str, before: float) -> list[str]:
        """Folders under `prefix` whose holder has died or, failing one, unwritten since a time."""


def is_remote(path: str) -> bool:
    return "://" in path and not path.startswith("file://")


def storage_for(path: str) -> Storage:
    if not is_remote(path):
        return LocalStorage()
    from grayalp._job.remote import BeamStorage

    return BeamStorage()


def files_for(paths: list[str]) -> Files:
    if not any(map(is_remote, paths)):
        return LocalFiles()
    from grayalp._job.remote import BeamFiles

    return BeamFiles()


class LocalStorage:
    def exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def open(self, path: str) -> BinaryIO:
        return open(path, "rb")

    @contextmanager
    def create(self, path: str, *, private: bool = True) -> Iterator[BinaryIO]:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with open(os.open(path, flags, 0o600 if private else 0o666), "wb") as file:
            yield file
            if not private:  # After a power cut, the output's name must not lead to half a file.
                file.flush()
                os.fsync(file.fileno())

    def move(self, source: str, target: str, *, overwrite: bool) -> None:
        if not overwrite:
            try:
                os.link(source, target)  # Unlike a rename, this fails if the target exists.
                return
            except (FileExistsError, FileNotFoundError):
                raise
            except OSError:  # A file system without hard links.
                if self.exists(target):
                    raise FileExistsError(target) from None
        os.replace(source, target)

    def make_folder(self, folder: str) -> None:
        os.mkdir(folder, 0o700)

    def remove(self, prefix: str) -> None:
        for path in _matching(prefix):
            if os.path.isdir(path):
                # Renamed first, so that no worker still running can add to it or publish from it.
                doomed = f"{path}.{secrets.token_hex(2)}"
                with suppress(FileNotFoundError):
                    os.rename(path, doomed)
                shutil.rmtree(doomed, ignore_errors=True)
            else:
                with suppress(FileNotFoundError):
                    os.unlink(path)

    @contextmanager
    def hold(self, folder: str) -> Iterator[None]:
        with self.create(f"{folder}/new-{_LOCK}") as lock:
            with suppress(OSError):  # Without locks, the folder is judged by its age.
                fcntl.flock(lock, fcntl.LOCK_EX)
                os.rename(f"{folder}/new-{_LOCK}", f"{folder}/{_LOCK}")  # Never seen unlocked.
            yield

    def abandoned(self, prefix: str, before: float) -> list[str]:
        return [folder for folder in _matching(prefix) if _is_abandoned(folder, before)]


def _matching(prefix: str) -> list[str]:
    folder, start = os.path.split(prefix)
    try:
        return [f"{folder}/{name}" for name in os.listdir(folder) if name.startswith(start)]
    except FileNotFoundError:
        return []


def _is_abandoned(folder: str, before: float) -> bool:
    try:
        if not os.path.exists(f"{folder}/{_LOCK}"):
            return os.stat(folder).st_uid == os.getuid() and os.path.getmtime(folder) < before
        with open(f"{folder}/{_LOCK}", "r+b") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    except OSError:  # Held, just removed, or another user's.
        return False
