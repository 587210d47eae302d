import pkgutil

import pytest

import controller.cli.commands
import twin.cli.commands
from tests.support.sites import DEMO, run, run_json

COMMANDS = [
    (commands, found.name)
    for commands in (controller.cli.commands, twin.cli.commands)
    for found in pkgutil.iter_modules(commands.__path__)
]


@pytest.mark.parametrize(("commands", "name"), COMMANDS, ids=[name for _, name in COMMANDS])
def test_each_command_has_an_example_and_json(commands, name):
    text = run(commands.__name__.split(".")[0], name.replace("_", "-"), "--help").stdout
    assert "Example" in text
    assert "--json" in text


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["controller", "run"], "--config"),
        (["controller", "run", "-c", "absent.toml"], "absent.toml"),
        (["twin", "simulate", "-c", DEMO, "--step=fast"], "--step"),
        (["twin", "simulate", "-c", DEMO, "--days=1", "--trace=absent/trace.csv"], "absent/trace.csv"),
    ],
)
def test_a_mistake_gets_one_line(arguments, complaint):
    finished = run(*arguments)
    assert finished.returncode != 0
    (line,) = [line for line in finished.stderr.splitlines() if not line.startswith("note:")]
    assert complaint in line


def test_the_solar_home_bench_gives_the_published_bill(shared):
    site, data = shared / "scenarios/solarhome-bench.toml", shared / "data/homes/solarhome_bench_30min.csv.gz"
    result = run_json("twin", "simulate", "-c", site, "--data", data, "--from", "2011-11-28T13:00:00Z")
    assert round(result["bill"] / result["days"], 6) == 0.563307


def test_the_demo_plays_a_whole_day_under_the_controller():
    result = run_json("twin", "demo", "--seconds=1")
    assert (result["days"], result["own_control_steps"]) == (1, 0)
    assert result["cycle_fade_pct"] > 0
