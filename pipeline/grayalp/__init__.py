"""Publish the count of any key under differential privacy, in one Parquet file.

`build` writes a release, and `open` reads one. Only `build` and `grayalp.beam` import Beam.
"""

from grayalp._api import build, open
from grayalp._errors import Error
from grayalp._release import Release

__all__ = ["Error", "Release", "build", "open"]
