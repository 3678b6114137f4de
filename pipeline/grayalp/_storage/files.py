"""Finding and opening input files."""

from __future__ import annotations

import builtins
import glob
import os
import re
import stat
from dataclasses import dataclass
from typing import BinaryIO, Protocol

from grayalp._errors import InputError

WILDCARD = re.compile(r"[*?\[]")
_SEPARATOR = re.compile(f"[/{re.escape(os.sep)}]")


@dataclass(frozen=True)
class FileInfo:
    path: str
    size: int


class Files(Protocol):
    """A file system. Failures are raised as OSError."""

    def match(self, pattern: str) -> builtins.list[FileInfo]:
        """The file of that name, or the files that a glob matches; empty if there is none."""

    def list(self, folder: str) -> builtins.list[FileInfo]:
        """Every file under a folder, at any depth; empty if there is no such folder."""

    def open(self, path: str) -> BinaryIO:
        """A seekable binary file."""

    def canonical(self, path: str) -> str:
        """Text that is equal for two names of one file."""


class LocalFiles:
    """The local file system. The paths that it returns are absolute."""

    def match(self, pattern: str) -> builtins.list[FileInfo]:
        pattern = local_path(pattern)
        if os.path.lexists(pattern):  # A name such as "log[1].csv" is no glob.
            return [] if os.path.isdir(pattern) else [_describe(pattern)]
        found = []
        for path in glob.glob(pattern, recursive=True):
            found += self.list(path) if os.path.isdir(path) else [_describe(path)]
        return found

    def list(self, folder: str) -> builtins.list[FileInfo]:
        found, seen = [], set()
        folders = [local_path(folder)] if os.path.isdir(local_path(folder)) else []
        while folders:
            current = folders.pop()
            if (identity := self.canonical(current)) in seen:  # A link may lead in a circle.
                continue
            seen.add(identity)
            for name in sorted(os.listdir(current)):
                path = os.path.join(current, name)
                if os.path.isdir(path):
                    folders.append(path)
                elif os.path.isfile(path) or not is_marker(name):
                    found.append(_describe(path))
        return found

    def open(self, path: str) -> BinaryIO:
        return open(path, "rb")

    def canonical(self, path: str) -> str:
        status = os.stat(path)
        return f"{status.st_dev}:{status.st_ino}" if status.st_ino else os.path.realpath(path)


def local_path(path: str) -> str:
    return os.path.expanduser(path.removeprefix("file://"))


def _describe(path: str) -> FileInfo:
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            f"{path} is a pipe or a device, and workers must be able to read an input again. "
            "Save it to a file first."
        )
    # Dropping "link/.." without looking at the link would name another file.
    climbs = os.pardir in _SEPARATOR.split(path)
    folder, name = os.path.split(path)
    folder = os.path.realpath(folder) if climbs else os.path.abspath(folder)
    return FileInfo(os.path.join(folder, name), status.st_size)


def is_marker(name: str) -> bool:
    hidden = name.startswith(".") or (name.startswith("_") and "=" not in name)
    return hidden or name.endswith((".crc", "_$folder$"))
