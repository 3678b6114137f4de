"""A whole build from files: check, record, run, report, clean up."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from grayalp import _errors, _read
from grayalp._errors import Error, UsageError
from grayalp._job import ledger
from grayalp._job.job import Job, new_job, resolved, unwritable
from grayalp._job.logs import quiet
from grayalp._job.staging import Staging
from grayalp._job.watch import WATCHES, Progress, Watch
from grayalp._options.settings import Settings
from grayalp._read import Dropped, Split
from grayalp._storage import Files, is_remote

if TYPE_CHECKING:
    from grayalp._job.runner import Runner

_LOG = logging.getLogger("grayalp")
# Local threads take splits in turn, so small ones balance them. A cluster's graph lists them all.
_LOCAL_SPLIT_BYTES = 8 << 20
_CLUSTER_SPLIT_BYTES = 64 << 20


def build(
    inputs: list[str],
    output: str,
    settings: Settings,
    beam_options: Sequence[str] = (),
    progress: Progress | None = None,
) -> Job | None:
    """Returns the job once it has published, or None after a dry run."""
    # Beam takes seconds to import. Where it is not needed for the checks, they come first.
    remote = any(map(is_remote, [*inputs, output]))
    early = _runner(beam_options) if beam_options or remote else None
    files = early.files() if early and remote else Files()
    local = early is None or early.is_local
    job = new_job(settings, output, driven=True, local=local, files=files)
    size = _LOCAL_SPLIT_BYTES if local else _CLUSTER_SPLIT_BYTES
    splits = _read.split_inputs(inputs, settings, files, size)
    if job.output in map(resolved, {split.path for split in splits}):
        raise UsageError(f"--output {output} is one of the inputs. Write it somewhere else.")
    if early and early.is_dry_run:
        early.run(job, splits)
        return None

    ledger.reserve(settings, job.release_id, job.output)
    watch = WATCHES[job.release_id] = Watch(progress)
    watch.totals = {
        "Reading": sum(split.size for split in splits),
        "Choosing the bound": job.buckets,
        "Bounding": job.buckets,
        "Adding noise": settings.shards,
        "Writing": settings.shards,
    }
    staging, unpublished = Staging(job), True
    try:
        with staging.held():
            try:
                unpublished = False
                _warn(_run(early or _runner(()), job, splits, staging))
            except BaseException:
                unpublished = staging.cancel()
                raise
            finally:
                watch.stop()
    except BaseException as error:
        # On object storage, others may have read noisy shards from staging.
        if unpublished and local and not is_remote(job.output):
            ledger.refund(settings, job.release_id)
        if isinstance(error, OSError):
            raise unwritable(job.output, error) from error
        raise
    return job


def _runner(beam_options: Sequence[str]) -> "Runner":
    with quiet():
        from grayalp._job.runner import Runner

        return Runner(beam_options)


def _run(runner: "Runner", job: Job, splits: list[Split], staging: Staging) -> Dropped:
    try:
        runner.run(job, splits)
    except Exception as error:
        if not staging.is_published():
            raise _cause(error, staging) from error
    if not staging.is_published():
        raise _cause(RuntimeError("the runner ended without a release"), staging)
    manifest = staging.committed("manifest")
    if all(entry["empty"] for entry in manifest):
        _LOG.warning("No record was counted, so the release is all noise.")
    return sum((Dropped(*entry["dropped"]) for entry in manifest), Dropped())


def _cause(error: Exception, staging: Staging) -> Error:
    """One clear error, from whatever the runner raised."""
    with suppress(OSError):
        if failure := staging.committed("failure"):
            kind: type[Error] = getattr(_errors, failure[0], Error)
            return kind(failure[1])
    text = re.sub(r" \[while running '.*'\]", "", str(error)).strip()
    if isinstance(error, Error):
        return type(error)(text)
    last = text.rpartition("\n")[2] or type(error).__name__
    return Error(
        f"the job failed, and the output is unchanged: {last[:500]}. Run it again; --verbose shows "
        "Beam's own log."
    )


def _warn(dropped: Dropped) -> None:
    for count, reason in (
        (dropped.no_key, "had no key"),
        (dropped.no_unit, "had no privacy unit"),
        (dropped.bad_rows, "could not be read (--on-bad-row skip)"),
    ):
        if count:
            rows = "1 row" if count == 1 else f"{count:,} rows"
            _LOG.warning(
                "Not counted: %s that %s. This figure is exact, not private.", rows, reason
            )
    if dropped.joined_lines:
        _LOG.warning(
            "Quoted fields spanned lines, so %s read as part of the row above. If the input does "
            "not quote its fields, a stray quote has swallowed rows, and it needs --quote none. If "
            "it does, --quote '\"' confirms that. This figure is exact, not private.",
            "1 line was" if dropped.joined_lines == 1 else f"{dropped.joined_lines:,} lines were",
        )
