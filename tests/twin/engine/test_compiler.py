"""The cache of compiled code, seen from separate processes."""

import json
import os
import subprocess
import sys

import pytest

from tests.support.sites import DEMO, ROOT, run

PROGRAM = """
import sys, twin
twin.__path__.append(sys.argv[1])
from twin.compiler import compiled
from twin.outer import scaled
print(compiled(scaled)(2.0))
"""
MODULES = {
    "outer": "from twin.inner import times\n\ndef scaled(value):\n    return times(value)\n",
    "inner": "from controller.kernel import kernel\nfrom twin.constant import FACTOR\n\n"
    "@kernel\ndef times(value):\n    return FACTOR * value\n",
    "constant": "FACTOR = 3\n",
}


@pytest.fixture
def start(tmp_path):
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, "-B", "-c", PROGRAM, tmp_path]
    return lambda: subprocess.Popen(
        command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def output(process, answer):
    text = process.communicate(timeout=200)[0]
    assert text.splitlines()[-1] == answer, text
    return text


def test_code_is_kept_until_a_constant_changes_and_old_folders_go(start, tmp_path):
    for process in [start(), start()]:
        output(process, "6.0")
    assert "data loaded" in output(start(), "6.0")
    (mark,) = tmp_path.glob("cache/cellward/compiled/*/used")
    os.utime(mark, (0, 0))
    (tmp_path / "constant.py").write_text("FACTOR = 4\n")
    output(start(), "8.0")
    assert not mark.parent.exists()


def test_a_cache_that_was_cut_short_is_dropped(start, tmp_path):
    output(start(), "6.0")
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    output(start(), "6.0")
    assert not stored.exists()


def test_it_runs_where_no_cache_can_be_written(start, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert "XDG_CACHE_HOME" in output(start(), "6.0")
    assert not list(tmp_path.rglob("*.nbc"))


def test_without_the_compiler_a_run_is_plain_python(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    site = ["-c", DEMO, "--set=strategy.name=self_consumption", "--set=twin.battery_model=thevenin"]
    finished = run(
        "twin", "simulate", *site, "--from=2024-05-14T12:00", "--days=0.05", "--step=15min", "--json"
    )
    assert (finished.returncode, "Warning" in finished.stderr) == (0, False), finished.stderr
    assert json.loads(finished.stdout)["load_kwh"] > 0
    assert not list(tmp_path.rglob("*.nbc"))
