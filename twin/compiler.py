"""Compiles the controller's own kernels with Numba, and keeps the result on disk."""

import functools
import hashlib
import logging
import os
import pickle
import re
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from controller.kernel import KERNELS
from controller.units import DAY_S

Function = TypeVar("Function", bound=Callable[..., Any])

KEPT_UNUSED_S = 14 * DAY_S
ERROR_MODEL = "numpy"  # division by zero gives inf or NaN, which spares a test before each division
OWN_IMPORT = re.compile(r"^from ((?:controller|twin)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

_log = logging.getLogger(__name__)
_lock = threading.Lock()
_registered: set[Callable[..., Any]] = set()


@functools.cache
def compiled(function: Function, allocates: bool = True) -> Function:
    """The function as machine code, with every kernel that it calls. It releases the GIL.

    Numba is imported, and the code loaded or made, at the first call. A function that makes no arrays
    can say so, and is then spared their reference counts, which cost more than most kernels.
    """
    machine_code: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            with _lock:
                machine_code = machine_code or _compile(function, arguments, allocates)
        return machine_code(*arguments)

    return cast(Function, call)


def is_disabled() -> bool:
    """Whether NUMBA_DISABLE_JIT asks for plain Python, which a debugger or a coverage tool can follow."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0")


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...], allocates: bool) -> Any:
    if is_disabled():
        return np.errstate(over="ignore")(function)  # hashes overflow on purpose
    import numba
    from filelock import FileLock
    from numba.extending import register_jitable

    for kernel in set(KERNELS) - _registered:
        register_jitable(forceinline=True, error_model=ERROR_MODEL)(kernel)
        _registered.add(kernel)
    signature = tuple(numba.typeof(argument) for argument in arguments)
    jit = functools.partial(
        numba.njit, function, nogil=True, _nrt=allocates, no_cfunc_wrapper=True, error_model=ERROR_MODEL
    )
    # Numba only notices edits to the outermost function's file, and processes that store different
    # signatures at once can mix them up. So each version and signature has a folder of its own.
    key = (
        f"{numba.__version__} {function.__qualname__} {allocates} {signature} {_sources(function.__module__)}"
    )
    folder = _cache_folder(hashlib.sha256(key.encode()).hexdigest()[:16])
    if folder is None:
        return jit()
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        with FileLock(folder / "lock"):  # processes that start together wait for the first one's result
            dispatcher = jit(cache=True)
            dispatcher.compile(signature)
    except (OSError, EOFError, pickle.UnpicklingError):  # cut short by a full disk or a power cut
        shutil.rmtree(folder, ignore_errors=True)
        return jit()
    finally:
        numba.config.CACHE_DIR = usual
    return dispatcher


def _sources(module: str) -> list[tuple[str, str]]:
    """The text of a module and of all that it imports from this project: constants get compiled in too."""
    texts: dict[str, str] = {}
    waiting = [module, __name__]
    while waiting:
        name = waiting.pop()
        path = getattr(sys.modules.get(name), "__file__", None)
        if path and name not in texts:
            texts[name] = Path(path).read_text(encoding="utf-8")
            for source, names in OWN_IMPORT.findall(texts[name]):
                waiting += [source, *(f"{source}.{each}" for each in re.findall(r"\w+", names))]
    return sorted(texts.items())


def _cache_folder(name: str) -> Path | None:
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cellward/compiled"
        (root / name).mkdir(parents=True, exist_ok=True)
        (root / name / "used").write_bytes(b"")
    except (OSError, RuntimeError):  # the second: a user with no home
        _say_uncached()
        return None
    for mark in root.glob("*/used"):
        with suppress(OSError):  # another process is tidying too
            if time.time() - mark.stat().st_mtime > KEPT_UNUSED_S:
                shutil.rmtree(mark.parent)
    return root / name


@functools.cache
def _say_uncached() -> None:
    _log.warning(
        "compiled code cannot be kept, so each run compiles it; set XDG_CACHE_HOME to a writable folder"
    )
