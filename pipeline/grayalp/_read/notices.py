"""Notices about how files were read. One that applies to many files is logged only once."""

import logging
from collections.abc import Iterable

_LOG = logging.getLogger("grayalp")


class Notices:
    def __init__(self) -> None:
        self._paths: dict[str, list[str]] = {}

    def add(self, path: str, notices: Iterable[str]) -> None:
        """Each notice continues a sentence that starts with the file's name."""
        for notice in notices:
            self._paths.setdefault(notice, []).append(path)

    def log(self) -> None:
        for notice, (path, *others) in self._paths.items():
            _LOG.warning("%s%s %s", path, f" (like {len(others):,} more)" if others else "", notice)
