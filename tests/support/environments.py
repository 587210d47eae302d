"""Separate, cached Python environments for outside programs, so that none becomes a dependency."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from uv import find_uv_bin

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cellward-tests"


def find_python(version):
    """An interpreter of a version such as "3.13", from PATH or pyenv, or None."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    on_path = shutil.which(f"python{version}")
    for candidate in [*([on_path] if on_path else []), *pyenv.glob(f"versions/{version}.*/bin/python")]:
        # A pyenv shim is on PATH even for a version that it refuses to run.
        if subprocess.run([candidate, "-c", ""], capture_output=True, check=False).returncode == 0:
            return Path(candidate)
    return None


def environment(name, python, requirements):
    """The interpreter of an environment with these pinned requirements, made on first use.

    For example `environment("goodwe", "3.12", ["goodwe==0.4.10"])`. Its scripts lie beside it.
    """
    assert all("==" in requirement for requirement in requirements), "pin each requirement with =="
    digest = hashlib.sha256(" ".join([python, *sorted(requirements)]).encode()).hexdigest()[:12]
    folder = CACHE / f"{name}-{digest}"
    interpreter, finished = folder / "bin" / "python", folder / "finished"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (finished.exists() and interpreter.exists()):
            if (base := find_python(python)) is None:
                pytest.skip(f"{name} needs Python {python}, on PATH or under pyenv")
            shutil.rmtree(folder, ignore_errors=True)
            _uv("venv", "--no-project", "--python", base, folder)
            _uv("pip", "install", "--python", interpreter, *requirements)
            finished.touch()
    return interpreter


def outside_variables():
    """This process's environment variables, less those that would lead an outside program to our code."""
    return {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}


def _uv(*arguments):
    command = [find_uv_bin(), "--no-python-downloads", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=outside_variables(), check=False)
    assert done.returncode == 0, done.stderr[-3000:]
