"""Letting a driver clean up when the system tells it to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Within this block, SIGTERM and SIGHUP raise SystemExit in place of killing the process.

    A signal that the program already handles or ignores, as under `nohup`, is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGTERM, signal.SIGHUP) if is_main else ()
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]

    def stop(number: int, _: object) -> None:
        for each in taken:  # A second signal must not cut the clean-up short.
            signal.signal(each, lambda *_: None)
        raise SystemExit(128 + number)

    try:
        for number in taken:
            signal.signal(number, stop)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
