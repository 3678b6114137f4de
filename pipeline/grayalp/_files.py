"""Turn the files, folders and globs that a user names into a list of distinct data files."""

from __future__ import annotations

import builtins
import glob
import os
import re
import stat
from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO, Protocol
from urllib.parse import unquote_to_bytes

from grayalp._errors import InputError, UsageError

WILDCARD = re.compile(r"[*?\[]")
_SEPARATOR = re.compile(f"[/{re.escape(os.sep)}]")
_TABLE_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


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
                elif os.path.isfile(path) or not _is_marker(name):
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


def expand(inputs: Sequence[str], files: Files) -> list[FileInfo]:
    """Each data file once: reading one twice would double each person's influence."""
    if not inputs:
        raise UsageError("No input was given. Name at least one file, folder or glob.")
    distinct: dict[str, FileInfo] = {}
    for name in inputs:
        try:
            for file in _data_files(name, files):
                distinct.setdefault(files.canonical(file.path), file)
        except OSError as error:
            raise unreadable(error.filename or name, error) from None
    return list(distinct.values())


def unreadable(path: str, error: OSError) -> InputError:
    return InputError(
        f"{path} cannot be read: {error.strerror or error}. Check the path and its permissions."
    )


def _data_files(name: str, files: Files) -> list[FileInfo]:
    matched = files.match(name) if name else []
    found = matched or (files.list(name) if name else [])
    if not found:
        raise InputError(_nothing_found(name))
    if matched and not WILDCARD.search(name):
        return matched
    named = set(_SEPARATOR.split(name))
    if "://" not in name:
        base = WILDCARD.split(name)[0] if matched else name + os.sep
        base = os.path.dirname(local_path(base))
        named.update(_SEPARATOR.split(f"{os.path.abspath(base)}/{os.path.realpath(base)}"))
    data = [file for file in found if _holds_data(file.path, named, name)]
    if not data:
        raise InputError(
            f"{name} holds no data file: names that start with '_' or '.' are taken for markers. "
            "To read such a file, give its full name."
        )
    return sorted(data, key=lambda file: file.path)


def _nothing_found(name: str) -> str:
    if WILDCARD.search(name):
        return f"No file matches {name}. Check the pattern; '*' stays in one folder, '**' descends."
    return f"{name} does not exist, or is an empty folder. Check the path."


def _holds_data(path: str, named: set[str], source: str) -> bool:
    """False for markers and for files in their folders, unless the user spelled those out."""
    found = [part for part in _SEPARATOR.split(path) if part not in named]
    for part in found:
        if part in _TABLE_LOGS:
            raise InputError(
                f"{source} holds a {_TABLE_LOGS[part]} table, whose folder keeps deleted and "
                "rewritten rows too. Export the table to plain Parquet, and read that."
            )
    return not path.endswith("/") and not any(map(_is_marker, found))


def _is_marker(name: str) -> bool:
    hidden = name.startswith(".") or (name.startswith("_") and "=" not in name)
    return hidden or name.endswith((".crc", "_$folder$"))


def folder_columns(path: str) -> dict[str, bytes]:
    """The columns that `name=value` folders give to every row of a file. A null is empty."""
    columns = {}
    for folder in _SEPARATOR.split(path)[:-1]:
        name, equals, value = folder.partition("=")
        if name and equals:
            spelled = b"" if value == _HIVE_NULL else unquote_to_bytes(os.fsencode(value))
            columns[os.fsdecode(unquote_to_bytes(os.fsencode(name)))] = spelled
    return columns
