"""Every file that grayalp reads or writes, on a local disk or elsewhere."""

from grayalp._storage.files import WILDCARD, FileInfo, Files, LocalFiles, local_path

__all__ = ["WILDCARD", "FileInfo", "Files", "LocalFiles", "local_path"]
