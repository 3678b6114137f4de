"""The one way in which this distribution compiles a kernel."""

import os
import stat
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first call, release the GIL, and keep the machine code for later runs.

    numba drops a cached kernel only when the file that defines it changes. After editing a kernel
    that another file's kernel calls, run `make clean-cache`.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # Neither the package nor the home folder is writable.
        if folder := _private_temporary_folder():
            numba.config.CACHE_DIR = folder
            compiled.enable_caching()
    return cast(F, compiled)


def _private_temporary_folder() -> str | None:
    """A folder that only this user can write: cached kernels are code, and will be run."""
    try:
        folder = os.path.join(tempfile.gettempdir(), f"robustgray-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
    except (OSError, AttributeError):
        return None
    ours = status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700
    return folder if ours and os.access(folder, os.W_OK) else None
