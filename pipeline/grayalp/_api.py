"""The package's two entry points."""

from collections.abc import Iterable, Sequence
from typing import Unpack

from grayalp._errors import UsageError
from grayalp._options.declare import as_path
from grayalp._options.python import BuildOptions, Path, python_errors, with_options
from grayalp._options.settings import Settings
from grayalp._release import Release


@python_errors()
def build(
    inputs: Path | Iterable[Path],
    output: Path,
    *,
    epsilon: float,
    beam_options: Sequence[str] = (),
    **options: Unpack[BuildOptions],
) -> None:
    """Count the records of each key in `inputs`, and write an ε-private release to `output`.

    `inputs` are files, folders or globs. `beam_options` are Beam's flags, such as
    `["--runner=FlinkRunner"]`; without them the job runs in this process. Rows that were not
    counted are reported as warnings on the logger `grayalp`.
    """
    from grayalp._job import driver

    settings = Settings.of({"epsilon": epsilon, **options})
    if hasattr(inputs, "columns"):
        raise UsageError("inputs are paths, not a table. Write the table to a Parquet file first.")
    many = isinstance(inputs, Iterable) and not isinstance(inputs, str)
    paths = [as_path(path, "an input") for path in (inputs if many else [inputs])]  # type: ignore[union-attr]
    if isinstance(beam_options, str) or not all(isinstance(flag, str) for flag in beam_options):
        raise UsageError(f"beam_options is {beam_options!r}; it must be a list of flags.")
    driver.build(paths, as_path(output, "the output"), settings, beam_options)


build.__doc__ = with_options(build.__doc__, BuildOptions)


def open(path: Path) -> Release:
    """Open a release for lookups: a local file, or a URL such as s3:// or gs://."""
    return Release(path)
