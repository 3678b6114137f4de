"""Each record is counted once, whatever the runner delivers.

Rows cross a shuffle in parcels, and every parcel has a stamp. A parcel that arrives twice has the
same stamp, and is counted once. A task that is computed again stamps its parcels as a new sender,
but names the same sources, which stops the job. A source is a split of a file, or a bucket of
units.
"""

import secrets
from dataclasses import dataclass

from grayalp._errors import Error


@dataclass(frozen=True)
class Stamp:
    sender: bytes  # Random, and different for each attempt at a bundle.
    serial: int  # The sender numbers its parcels.
    bound: int  # The bound that the rows obey, or 0 before bounding.
    sources: tuple[int, ...]  # Where the rows may have come from.


class Sender:
    """Stamps the parcels of one attempt at one bundle."""

    def __init__(self) -> None:
        self._name = secrets.token_bytes(16)
        self._serial = 0
        self._sources: dict[int, None] = {}
        self._unsent: list[int] = []

    @property
    def has_sources(self) -> bool:
        return bool(self._sources)

    def take(self, source: int) -> bool:
        """Start on a source. False means that this bundle has had it before."""
        if source in self._sources:
            return False
        self._sources[source] = None
        self._unsent.append(source)
        return True

    def stamp(self, bound: int, *, last: bool = False) -> Stamp:
        """The last stamp names every source. Any other names those that it may have rows of."""
        self._serial += 1
        sources = self._sources if last else self._unsent
        return Stamp(self._name, self._serial, bound, tuple(sources))

    def sent_all(self) -> None:
        """Note that all rows so far are sent. Only the current source can have more."""
        del self._unsent[:-1]


class Receiver:
    """Checks the stamps of the parcels that reach one shard or one bucket."""

    def __init__(self) -> None:
        self.bounds: set[int] = set()
        self._seen: set[tuple[bytes, int]] = set()
        self._senders: dict[int, bytes] = {}

    def admit(self, stamp: Stamp) -> bool:
        """Whether to count the parcel. Raises if another attempt has sent the same records."""
        if (stamp.sender, stamp.serial) in self._seen:
            return False
        self._seen.add((stamp.sender, stamp.serial))
        self.bounds.add(stamp.bound)
        for source in stamp.sources:
            if self._senders.setdefault(source, stamp.sender) != stamp.sender:
                raise delivered_twice()
        return True


def delivered_twice() -> Error:
    return Error(
        "the runner delivered the output of two attempts at one task, which would count records "
        "twice, so nothing was published. Run the job again. If it recurs, use another runner."
    )


def the_bound(bounds: set[int]) -> int:
    """The one bound that all rows obey. Noise for one bound does not hide rows cut to another."""
    if len(bounds) != 1:
        raise Error(
            f"retried workers chose different bounds, {sorted(bounds)}, so nothing was published. "
            "Run the job again, or give --max-contributions a number."
        )
    return next(iter(bounds))
