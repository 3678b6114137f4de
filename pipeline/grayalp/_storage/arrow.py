"""Arrow's own clients, which let a recipient read s3:// and gs:// with nothing else installed."""

import os
from typing import BinaryIO
from urllib.parse import quote, urlencode, urlsplit

import pyarrow as pa

from grayalp._storage.paths import bucket_and_key, scheme_of
from grayalp._storage.ranges import Piece, open_ranges
from grayalp._storage.store import Source, StorageError


class ArrowSource(Source):
    def open(self, path: str) -> BinaryIO:
        file = open_uri(_as_uri(path))

        def fetch(start: int, stop: int) -> Piece:
            try:
                return Piece(file.read_at(min(stop, file.size()) - start, start), file.size(), None)
            except (OSError, pa.ArrowException) as error:
                raise StorageError(str(error)) from None

        return open_ranges(fetch)


def open_uri(uri: str) -> pa.NativeFile:
    from pyarrow import fs

    try:
        system, inner = fs.FileSystem.from_uri(uri)
        return system.open_input_file(inner)
    except (pa.ArrowException, ValueError, ImportError) as error:
        raise StorageError(str(error)) from None


def _as_uri(path: str) -> str:
    """Arrow would take a `#` or a `%` in an object's name for the syntax of a URI."""
    scheme, (bucket, key) = scheme_of(path), bucket_and_key(path)
    if scheme not in ("s3", "gs"):
        return path
    # Google's Python client obeys this variable, and Arrow does not know it.
    if scheme == "gs" and (emulator := os.environ.get("STORAGE_EMULATOR_HOST")):
        server = urlsplit(emulator)
        options = urlencode({"scheme": server.scheme, "endpoint_override": server.netloc})
        return f"gs://anonymous@{bucket}/{quote(key)}?{options}"
    return f"{scheme}://{bucket}/{quote(key)}"
