"""`grayalp build` and `grayalp evaluate`."""

import logging
import shlex
import sys
from typing import TYPE_CHECKING, Any

import click

from grayalp import _config
from grayalp._cli import display, options
from grayalp._errors import ReleaseError, UsageError
from grayalp._settings import Settings, as_path

if TYPE_CHECKING:
    from grayalp._advice.evaluate import Band

_NOT_PRIVATE = "NOT PRIVATE: these figures come from the true counts. Do not publish them."


class _JobCommand(click.Command):
    """Whatever follows `--` is for Beam."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        cut = args.index("--") if "--" in args else len(args)
        beam_options = args[cut + 1 :]
        rest = super().parse_args(ctx, args[:cut])
        ctx.params["beam_options"] = tuple(beam_options)
        return rest


def _resolve(flags: dict[str, Any]) -> tuple[list[str], Any, list[str], Settings]:
    """Inputs, output, Beam's options and the settings, from the job file and the flags over it."""
    if flags.pop("verbose"):
        logging.getLogger("apache_beam").setLevel(logging.INFO)
        logging.getLogger("apache_beam").addHandler(logging.StreamHandler())
    config = flags.pop("config")
    merged = {} if config is None else _config.load(config)
    beam_options = [*merged.pop("beam_options", ()), *flags.pop("beam_options")]
    merged |= options.given(flags)
    inputs, output = list(merged.pop("inputs", ())), merged.pop("output", None)
    if jobs := [path for path in inputs if path.endswith(".toml")]:
        raise UsageError(f"{jobs[0]} is given as an input. For a job file, put --config before it.")
    if not inputs:
        raise UsageError("no input is given. Name the files, folders or globs to count.")
    return inputs, output, beam_options, Settings.of(merged)


@click.command(cls=_JobCommand)
@click.option("--output", metavar="FILE", help="The release to write.")
@options.mechanism
@options.table
@options.records
@click.option("--ledger", metavar="FILE", help="Record the release in this local file.")
@click.option("--budget", type=float, metavar="E", help="Refuse to take the ledger past this ε.")
@click.option("--staging", metavar="FOLDER", help="For private files. Default: beside the output.")
@click.option("--overwrite/--no-overwrite", default=None, help="Replace an existing output.")
@options.job
def build(**flags: Any) -> None:
    """Count the records of each key, and write a private release.

    \b
    Example:
      grayalp build events.csv --key url --epsilon 1 --output release.parquet
    """
    inputs, output, beam_options, settings = _resolve(flags)
    if output is None:
        raise UsageError("--output is required. Name the release, as in --output release.parquet.")
    with display.progress("Building") as progress:
        from grayalp._job import driver

        job = driver.build(inputs, as_path(output, "--output"), settings, beam_options, progress)
    if job is None:
        click.echo("Dry run: the job was translated and not submitted.", err=True)
        return
    click.echo(f"Wrote {output}", err=True)
    _summarise(job.output, output, settings)


def _summarise(path: str, shown: str, settings: Settings) -> None:
    from contextlib import suppress

    import pyarrow as pa

    from grayalp._advice import account
    from grayalp._job.storage import storage_for
    from grayalp._store.reader import ReleaseFile

    # The release is published. Its writer may lack the right to read it back.
    with suppress(OSError, ReleaseError), storage_for(path).open(path) as source:
        file = ReleaseFile(path, pa.PythonFile(source, mode="r"))
        words = account.in_words(file.footer, account.measured_accuracy(file), file.size)
        summary = {label: words[label] for label in ("Guarantee", "Protects", "Error", "Size")}
        key = ",".join(["PART"] * len(settings.key)) if len(settings.key) > 1 else "KEY"
        name = shlex.quote(shown)
        follow = f"grayalp top {name}" if settings.top_keys else f"grayalp query {name} {key}"
        display.paragraphs({**summary, "Next": follow}, err=True)


@click.command(cls=_JobCommand)
@click.option(
    "--plot", type=options.path, metavar="OUT.png", help="Also draw the error by true count."
)
@options.mechanism
@options.table
@options.records
@options.job
# Taken and not used, so that a `build` command runs as it is with one word changed.
@click.option("--output", hidden=True)
@click.option("--ledger", hidden=True)
@click.option("--budget", type=float, hidden=True)
@click.option("--staging", hidden=True)
@click.option("--overwrite/--no-overwrite", default=None, hidden=True)
def evaluate(plot: str | None, **flags: Any) -> None:
    """Show the data owner the error of a throw-away release. The output is NOT private.

    It takes the options of `build`, publishes nothing and writes to no ledger. The true counts are
    held in this machine's memory.
    """
    from grayalp import _plotting

    inputs, _, beam_options, settings = _resolve(flags)
    figure = _plotting.figure(8, 5, path=plot) if plot else None
    with display.progress("Building") as progress:
        from grayalp._advice.evaluate import evaluate as run

        found = run(inputs, settings, beam_options, progress)
    click.echo(_NOT_PRIVATE, err=True)
    _print_bands(found.bands)
    bound = f" Each unit kept at most {found.bound:,} records." if settings.privacy_unit else ""
    legend = {
        "Errors": "are means of absolute values. A true count of 0 stands for made-up, absent keys",
        "Bounding": "loss is all that the bounds and the maximum count drop, also on purpose, as "
        "when counting distinct units. Noise, and the coverage of 95% intervals, are against the "
        f"count that is left.{bound}",
        "Size": f"{found.size:,} bytes",
    }
    display.paragraphs(legend, err=True)
    if plot and figure:
        bounded = f", bound {found.bound:,}" if settings.privacy_unit else ""
        _draw_bands(figure, found.bands, f"ε = {settings.epsilon:g}{bounded}")
        _plotting.save(figure, plot)


def _label(band: "Band") -> str:
    return str(band.low) if band.low == band.high else f"{band.low} to {band.high}"


def _print_bands(bands: list["Band"]) -> None:
    lines = [("true_count", "keys", "error", "bounding_loss", "noise", "coverage")]
    for band in bands:
        errors = (f"{band.error:.2f}", f"{band.bounding:.2f}", f"{band.noise:.2f}")
        lines.append((_label(band), str(band.keys), *errors, f"{band.covered:.3f}"))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = "  ".join(map(str.rjust, line, widths))
        click.echo(padded if sys.stdout.isatty() else ",".join(line))


def _draw_bands(figure: Any, bands: list["Band"], setting: str) -> None:
    axes = figure.add_subplot()
    places = range(len(bands))
    axes.plot(places, [band.error for band in bands], "o-", label="whole error")
    axes.plot(places, [band.noise for band in bands], "s--", label="noise")
    axes.plot(places, [band.bounding for band in bands], "^:", label="loss from bounding")
    axes.set_xticks(places, [_label(band) for band in bands], rotation=35, ha="right")
    if max(band.error for band in bands) > 20 * max(band.noise for band in bands):
        axes.set_yscale("symlog", linthresh=1)
    axes.autoscale_view()
    axes.set(xlabel="true count", ylabel="mean absolute error")
    axes.set_title(f"Error at {setting}. NOT PRIVATE: do not publish.")
    axes.legend()
