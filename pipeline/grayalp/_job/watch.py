"""How a driver follows and stops the workers that are threads of its own process."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with a phase's name, the amount of it that is done, and its total.
Progress = Callable[[str, int, int], None]

_PATIENCE_SECONDS = 30


class Stopped(Exception):
    """Ends a worker thread after the job has failed elsewhere, or was interrupted."""


class Watch:
    def __init__(self, progress: Progress | None = None) -> None:
        self.totals: dict[str, int] = {}
        self._progress = progress
        self._done: dict[str, int] = {}
        self._working = 0
        self._stopped = False
        self._changed = threading.Condition()

    def advance(self, phase: str, amount: int) -> None:
        with self._changed:
            if self._stopped:
                raise Stopped("the job was stopped")
            self._done[phase] = self._done.get(phase, 0) + amount
            if self._progress:
                self._progress(phase, self._done[phase], self.totals.get(phase, 0))

    @contextmanager
    def working(self) -> Iterator[None]:
        with self._changed:
            if self._stopped:
                raise Stopped("the job was stopped")
            self._working += 1
        try:
            yield
        finally:
            with self._changed:
                self._working -= 1
                self._changed.notify_all()

    def stop(self) -> None:
        """Beam's local runner leaves the other threads running when one fails. End them."""
        with self._changed:
            self._stopped = True
            self._changed.wait_for(lambda: not self._working, _PATIENCE_SECONDS)


# Each release's watch. It is kept after the job ends, to stop a thread that starts late.
WATCHES: dict[str, Watch] = {}


def watch_of(release_id: str) -> Watch:
    """The driver's watch. A worker in another process gets a new one, which has no effect."""
    return WATCHES.get(release_id) or Watch()
