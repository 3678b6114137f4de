"""Progress bars and labelled paragraphs."""

import shutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

import click

from grayalp._job.watch import Progress

_LABEL_WIDTH = 11


def paragraphs(words: dict[str, str], *, err: bool = False) -> None:
    """Wrapped on a terminal, and one line each when piped."""
    on_terminal = (sys.stderr if err else sys.stdout).isatty()
    width = max(min(shutil.get_terminal_size().columns, 100) - _LABEL_WIDTH, 20)
    for label, text in words.items():
        # A command must stay on one line to be copied.
        lines = (
            textwrap.wrap(text, width, break_on_hyphens=False)
            if on_terminal and label != "Next"
            else [text]
        )
        body = ("\n" + " " * _LABEL_WIDTH).join(lines)
        click.echo(click.style(label.ljust(_LABEL_WIDTH), bold=True) + body, err=err)


@contextmanager
def progress(first: str, *, show: bool = True) -> Iterator[Progress | None]:
    """A bar on standard error if that is a terminal. A total of 0 is unknown."""
    if not (show and sys.stderr.isatty()):
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(first, total=None)

        def update(phase: str, done: int, total: int) -> None:
            # Short of the total, or the clock would stop with the first phase.
            bar.update(task, description=phase, completed=done * 0.999, total=total or None)

        yield update


def announce_compiling() -> None:
    """On a terminal, say once why the first lookup after installing takes so long."""
    if not sys.stderr.isatty():
        return
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        pending = True

        def on_start(self, _: object) -> None:
            if self.pending:
                self.pending = False
                print("Compiling the decoder. Later runs will reuse it.", file=sys.stderr)

        def on_end(self, _: object) -> None:
            """The answers follow."""

    event.register("numba:compile", Notice())
