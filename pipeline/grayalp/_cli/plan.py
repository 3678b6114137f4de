"""`grayalp plan`."""

import json
from dataclasses import replace
from typing import Any

import click

from grayalp._cli import display, options, repeats
from grayalp._errors import UsageError
from grayalp._options.declare import in_range
from grayalp._options.settings import Settings

_LARGEST = 10**15


@click.command(cls=repeats.Command)
@options.declared("noise", "shaping")
@click.option("--error", type=float, metavar="X", help="Find the ε that gives this mean error.")
@click.option("--keys", type=options.whole, metavar="N", help="Roughly, the distinct keys.")
@click.option("--records", type=options.whole, metavar="N", help="Roughly, the records kept.")
@click.option(
    "--at-least",
    multiple=True,
    metavar="COUNT:KEYS",
    help="About KEYS keys have COUNT records or more. Each one sharpens the size.",
)
@options.as_json
def plan(
    error: float | None, keys: Any, records: Any, at_least: list[str], as_json: bool, **flags: Any
) -> None:
    """Predict a release's error and size. It reads no data and spends nothing.

    \b
    Examples:
      grayalp plan --epsilon 1 --keys 250000 --records 9e6
      grayalp plan --error 20 --max-contributions 5
    """
    from grayalp._advice import account, forecast
    from grayalp._shape import program_of

    given = options.given(flags)
    if ("epsilon" in given) == (error is not None):
        raise UsageError("give --epsilon E to see its error, or --error X to see its ε.")
    if (keys is None) != (records is None) or (at_least and keys is None):
        raise UsageError("the size depends on both --keys N and --records N. Give both.")
    if "max_contributions" in given or "max_per_key" in given:
        given.setdefault("privacy_unit", "COLUMN")
    settings, shape = Settings.of({"epsilon": 1.0} | given), None
    program_of(settings)  # Refuses the expressions that a build would refuse.
    if keys is not None:
        sizes = _size(keys, "--keys"), _size(records, "--records")
        shape = forecast.guess_shape(*sizes, [_point(text) for text in at_least])
    if error is not None:
        wanted = in_range(error, "--error", float, 1e-6, 1e15)
        settings = replace(settings, epsilon=forecast.epsilon_for(wanted, settings, shape))

    found = forecast.forecast(settings, shape)
    if as_json:
        click.echo(json.dumps(account.as_json(found), indent=2))
        return
    words, bound = account.in_words(found), found.reader.footer.privacy.max_contributions
    words["Error"] += forecast.better_choice(settings, bound, shape)
    if shape is None:
        words["Size"] = "add --keys N --records N to predict it"
    elif not at_least:
        words["Size"] += ", if counts fall off as those of words do. --at-least sharpens this"
    display.paragraphs(words)


def _size(value: Any, name: str) -> int:
    return int(in_range(value, name, int, 1, _LARGEST))


def _point(text: str) -> tuple[int, int]:
    count, _, keys = text.partition(":")
    name = f"each half of --at-least {text} (COUNT:KEYS)"
    return _size(options.whole(count), name), _size(options.whole(keys), name)
