"""A driver's view of the workers that are threads of its own process: progress, and stopping."""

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


# By release. An entry outlives its job, so that a thread that starts late is stopped too.
WATCHES: dict[str, Watch] = {}


def watch_of(release_id: str) -> Watch:
    """In a process other than the driver's, one that nobody looks at."""
    return WATCHES.get(release_id) or Watch()
