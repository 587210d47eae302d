"""Compiles the controller's own kernels with Numba, and keeps the result on disk."""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from controller.kernel import KERNELS

Function = TypeVar("Function", bound=Callable[..., Any])

_registered: set[Callable[..., Any]] = set()


@functools.cache
def compiled(function: Function) -> Function:
    """The function as machine code, with every kernel that it calls."""
    for kernel in set(KERNELS) - _registered:
        register_jitable(error_model="numpy", forceinline=True)(kernel)
        _registered.add(kernel)
    # Numba only notices edits to the file of the outermost function, so the folder's name covers them all.
    digest = hashlib.sha256()
    for path in sorted({inspect.getfile(kernel) for kernel in KERNELS}):
        digest.update(Path(path).read_bytes())
    cache_home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    numba.config.CACHE_DIR = str(cache_home / "cellward" / digest.hexdigest()[:16])
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
