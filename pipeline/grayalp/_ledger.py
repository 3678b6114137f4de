"""A budget ledger: one JSON object a line, only ever appended to, under a file lock."""

import fcntl
import json
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, BinaryIO

from grayalp._errors import Error, UsageError
from grayalp._settings import Settings


def reserve(settings: Settings, release_id: str, output: str) -> None:
    """Record the release's ε before any work, or refuse it if that would pass the budget."""
    if settings.ledger is None:
        return
    epsilon, budget = Decimal(repr(settings.epsilon)), Decimal(repr(settings.budget))
    with _locked(settings.ledger) as file:
        entries = _entries(file, settings.ledger)
        spent = sum((entry["epsilon"] for entry in entries), Decimal(0))
        if spent + epsilon > budget:
            raise Error(
                f"{settings.ledger} records ε = {spent} spent of a --budget of {budget}, so a "
                f"release at ε = {epsilon} is refused. What is left is {max(budget - spent, 0)}: "
                "lower --epsilon to that, or use a release that you already have."
            )
        unit = settings.privacy_unit
        if any(entry.get("unit", unit) != unit for entry in entries):
            logging.getLogger("grayalp").warning(
                "%s also records releases with another --privacy-unit, or none. Their ε adds up "
                "for a person only if each release protects that whole person.",
                settings.ledger,
            )
        cost = {"epsilon": settings.epsilon, "delta": settings.delta or 0}
        _append(file, release_id, {**cost, "unit": unit, "output": output})


def refund(settings: Settings, release_id: str) -> None:
    """Cancel the entry of a job that is known to have ended without publishing."""
    if settings.ledger is not None:
        with _locked(settings.ledger) as file:
            _append(file, release_id, {"refunded": True})


@contextmanager
def _locked(path: str) -> Iterator[BinaryIO]:
    if "://" in path:
        raise UsageError(f"--ledger {path} is not a local file, so cannot be locked. Use one.")
    try:
        with open(os.path.expanduser(path), "a+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield file
    except OSError as error:
        raise Error(f"cannot update the ledger {path}: {error.strerror}. Check its path.") from None


def _entries(file: BinaryIO, path: str) -> list[dict[str, Any]]:
    """Those that have not been refunded."""
    file.seek(0)
    entries, refunded = [], set()
    for number, line in enumerate(file, 1):
        if not line.strip():
            continue
        try:
            entry = json.loads(line, parse_float=Decimal, parse_int=Decimal)
            if entry.get("refunded") is True:
                refunded.add(str(entry["release"]))
            elif isinstance(entry["epsilon"], Decimal) and 0 <= entry["epsilon"] < 10**9:
                entries.append(entry)
            else:
                raise ValueError
        except (ValueError, ArithmeticError, KeyError, AttributeError, RecursionError):
            raise Error(
                f"line {number} of the ledger {path} is not an entry, so what has been spent is "
                'unknown. Mend it: an entry is one JSON object with a number for "epsilon".'
            ) from None
    return [entry for entry in entries if str(entry.get("release")) not in refunded]


def _append(file: BinaryIO, release_id: str, entry: Mapping[str, object]) -> None:
    time = datetime.now(UTC).isoformat(timespec="seconds")
    line = json.dumps({"time": time, "release": release_id, **entry}) + "\n"
    if file.seek(0, os.SEEK_END):
        file.seek(-1, os.SEEK_END)
        if file.read(1) != b"\n":  # An editor may have dropped the last line end.
            line = "\n" + line
    file.write(line.encode())
    file.flush()
    os.fsync(file.fileno())
