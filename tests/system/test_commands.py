import pkgutil

import pytest

import controller.cli.commands
import twin.cli.commands
from tests.support.sites import DEMO, run, run_json, set_flags
from twin.cli.summary import print_summary
from twin.hardware.ports import free_port

HOME = "time,load_w,pv_w,soc_pct\n2024-07-21T00:00Z,356,0,50\n2024-07-21T00:15Z,369,0,49\n"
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
    assert "<bool>" not in text


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["controller", "run"], "--config"),
        (["controller", "run", "-c", "absent.toml"], "absent.toml"),
        (["controller", "order", "goal", "90", "-c", DEMO], "needs --by"),
        (["controller", "order", "reserve", "much", "-c", DEMO], "a level in percent"),
        (["twin", "simulate", "-c", DEMO, "--step=fast"], "--step"),
        (["twin", "simulate", "-c", DEMO, "--days=1", "--trace=absent/trace.csv"], "absent/trace.csv"),
        (["twin", "simulate", "-c", DEMO, "--set=strategy=lifetime"], "strategy: this is a section"),
        (["twin", "study", "-c", DEMO], "tradeoff, sizing. See --help."),
        (["twin", "study", "compare", "-c", DEMO, "--out", DEMO], "--out takes a folder"),
    ],
)
def test_a_mistake_gets_one_line(arguments, complaint):
    finished = run(*arguments)
    assert finished.returncode != 0
    (line,) = [line for line in finished.stderr.splitlines() if not line.startswith("note:")]
    assert complaint in line


def test_status_without_a_broker_gets_one_line():
    settings = set_flags({"mqtt.host": "127.0.0.1", "mqtt.port": free_port()})
    (line,) = run("controller", "status", "-c", DEMO, *settings).stderr.splitlines()
    assert "cannot reach the MQTT broker" in line


@pytest.fixture
def home(tmp_path):
    path = tmp_path / "home.csv"
    path.write_text(HOME)
    return path


@pytest.mark.parametrize("name", ["simulate", "serve"])
def test_a_trace_never_replaces_the_data(name, home, tmp_path):
    (link := tmp_path / "link.csv").symlink_to(home)
    settings = set_flags({"mqtt.host": "127.0.0.1", "mqtt.port": free_port()})
    finished = run("twin", name, "-c", DEMO, "--data", home, "--trace", link, *settings)
    assert "--trace would overwrite" in finished.stderr
    assert home.read_text() == HOME


def test_a_short_run_without_prices_says_why_it_has_no_bill(home):
    finished = run("twin", "simulate", "-c", DEMO, "--data", home)
    assert "30 minutes of measured data" in finished.stdout
    assert "the data has no prices" in finished.stderr


def test_a_measured_load_under_generated_sun_is_partly_generated(home):
    finished = run("twin", "simulate", "-c", DEMO, "--data", home, "--column=pv_w=")
    assert "of partly generated data" in finished.stdout


def test_a_bill_that_rounds_to_nothing_has_no_sign(capsys):
    run_facts = {"generated": True, "strategy": "lifetime", "currency": "EUR", "days": 1, "steps": 96}
    print_summary(run_facts | {"bill": -0.001})
    assert " 0.00 EUR" in capsys.readouterr().out


def test_age_prints_no_result_before_it_refuses_its_folder(home):
    finished = run("twin", "age", home, "--out", home, "--json")
    assert (finished.stdout, "--out takes a folder" in finished.stderr) == ("", True)


def test_the_solar_home_bench_gives_the_published_bill(shared):
    site, data = shared / "scenarios/solarhome-bench.toml", shared / "data/homes/solarhome_bench_30min.csv.gz"
    result = run_json("twin", "simulate", "-c", site, "--data", data, "--from", "2011-11-28T13:00:00Z")
    assert round(result["bill"] / result["days"], 6) == 0.563307


def test_the_demo_plays_a_whole_day_under_the_controller():
    result = run_json("twin", "demo", "--seconds=1", "--history-days=1")
    assert (result["days"], result["own_control_steps"]) == (1, 0)
    assert result["cycle_fade_pct"] > 0
