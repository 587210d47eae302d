"""A program written against a release keeps working: its commands, flags, keys, topics, routes and names."""

import importlib
import inspect
import json
from pathlib import Path

import pytest

from tests.support.interface import interface
from tests.support.published import published

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
# The functions of release 0.1's Python page, with their arguments in order.
FIRST_PYTHON_NAMES = {
    "controller.config.loading:load_config": "path overrides environment",
    "twin.inputs.source:open_inputs": "config paths mappings area",
    "twin.inputs.span:choose_span": "inputs zone start end days step",
    "twin.engine.simulate:simulate": "config inputs span on_progress on_trace interpreted",
    "controller.ageing.estimator:observe": "state law time_s soc_pct battery_w temp_c",
    "controller.ageing.estimator:Estimator": "config",
}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_commands_flags_and_keys_stay(release):
    now, then = interface(), json.loads((release / "interface.json").read_text())
    assert {name: set(then[name]) - set(now[name]) for name in then} == {name: set() for name in then}


def test_topics_entities_and_routes_stay(mosquitto, tmp_path):
    now = set(published(mosquitto, tmp_path))
    for release in RELEASES:
        assert set(json.loads((release / "published.json").read_text())) - now == set(), release.name


@pytest.mark.parametrize(("name", "arguments"), FIRST_PYTHON_NAMES.items())
def test_python_arguments_stay(name, arguments):
    module, function = name.split(":")
    now = list(inspect.signature(getattr(importlib.import_module(module), function)).parameters)
    assert now[: len(arguments.split())] == arguments.split()


def test_the_first_python_examples_still_run(monkeypatch, capsys):
    monkeypatch.chdir(Path(__file__).parents[2])
    for example in (RELEASES[0] / "python.txt").read_text().split("\n---\n"):
        exec(example, {})
    assert len(capsys.readouterr().out.splitlines()) == 3
