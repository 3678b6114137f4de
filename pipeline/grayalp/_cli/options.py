"""Flags that several commands share. None has a default here: `Settings` holds those."""

import os
import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from grayalp._settings import CHOICES

F = TypeVar("F", bound=Callable[..., Any])


def _together(*options: Callable[[F], F]) -> Callable[[F], F]:
    def apply(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _choice(name: str, text: str) -> Callable[[F], F]:
    return click.option(f"--{name}", type=click.Choice(CHOICES[name]), help=text)


def _list(name: str, metavar: str, text: str) -> Callable[[F], F]:
    """A list with commas. Given again, it grows."""

    def joined(_context: click.Context, _option: click.Parameter, lists: list[str]) -> str | None:
        return ",".join(lists) if lists else None

    return click.option(name, multiple=True, callback=joined, metavar=metavar, help=text)


def whole(text: str) -> int | float | str:
    """A count may be spelled 1e9 or 30,000. Anything else is left for `Settings` to judge."""
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text):
        text = text.replace(",", "")
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def path(text: str) -> str:
    """A shell leaves the ~ in --flag=~/file alone."""
    return os.path.expanduser(text)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Only the flags that the user typed."""
    return {name: value for name, value in options.items() if value is not None and value != ()}


table = _together(
    click.option("--key", multiple=True, metavar="COLUMN", help="Repeat it for a compound key."),
    click.option(
        "--format",
        metavar="parquet|csv|jsonl|lines",
        help="Default: from the extension, or the file's signature.",
    ),
    click.option("--delimiter", metavar="C", help="CSV separator. Default: from the header."),
    click.option("--columns", metavar="A,B", help="Column names of a file that has no header."),
    click.option("--encoding", metavar="E", help="Default: UTF-8, or as a byte-order mark says."),
    click.option("--skip-rows", type=int, metavar="N", help="Lines above the header."),
    _list("--null-values", "A,B", "Keys and units that mean 'missing'."),
    click.option("--on-bad-row", metavar="fail|skip", help="Default: fail."),
)

records = _together(
    click.option("--count-column", metavar="COLUMN", help="Each row stands for so many records."),
    _list("--normalize", "nfc,casefold,strip", "Applied to lookups too."),
)

mechanism = _together(
    click.option("--epsilon", type=float, metavar="E", help="The whole privacy cost, 0.001 to 50."),
    click.option("--privacy-unit", metavar="COLUMN", help="Protect all of a unit's rows together."),
    click.option(
        "--max-contributions", type=whole, metavar="N|auto", help="Records kept for each unit."
    ),
    click.option(
        "--max-per-key",
        type=whole,
        metavar="N",
        help="Records kept for each unit and key; 1 counts distinct units.",
    ),
    click.option(
        "--max-count", type=whole, metavar="N", help="Larger counts are clamped. Default: 1e9."
    ),
    _choice("mechanism", "Default: projection. Take threshold if most keys are heavy."),
    _choice("code", "Default: expander."),
    _choice("construction", "Default: linear."),
    click.option(
        "--top-keys/--no-top-keys", default=None, help="Also publish frequent keys by name."
    ),
    click.option("--delta", type=float, metavar="D", help="The δ that --top-keys spends."),
    click.option(
        "--load", type=float, metavar="F", help="Higher is smaller, less accurate. Default: 0.03."
    ),
    click.option("--shards", type=whole, metavar="N", help="The job's width. Default: 64."),
)

job = _together(
    click.argument("inputs", nargs=-1, metavar="INPUT... [-- BEAM OPTIONS]"),
    click.option(
        "--config", type=path, metavar="JOB.toml", help="Options from a file. A flag wins over it."
    ),
    click.option("--verbose", is_flag=True, help="Show Beam's log."),
)

answers = _together(
    click.option("--output", type=path, metavar="OUT", help="A .csv, .jsonl or .parquet file."),
    click.option("--confidence", default=0.95, show_default=True, help="Of low and high."),
    click.option("--exact", is_flag=True, help="Do not guard CSV keys against spreadsheets."),
)

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
