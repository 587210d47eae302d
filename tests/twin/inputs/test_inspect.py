"""`cellward-twin inspect`, and the summary with which `simulate` starts."""

import json
from pathlib import Path

import pytest

from controller.errors import UserError
from tests.support.inputs import write_data
from twin.cli.commands import inspect, simulate

ROOT = Path(__file__).parents[3]
METER = ROOT / "tests/cases/exports/homewizard_p1.csv"


def test_it_shows_columns_span_and_totals_and_draws_a_day(tmp_path, capsys):
    inspect.command([METER], zone="Europe/Amsterdam", plot=tmp_path / "day.png", as_json=True)
    shown = json.loads(capsys.readouterr().out)
    assert (shown["start"], shown["step_s"], shown["gaps"]) == ("2024-05-13T22:00:00Z", 900, 0)
    assert (shown["import_kwh"], shown["export_kwh"]) == pytest.approx((11.247, 13.139))
    assert shown["columns"][0]["energy_kwh"] == pytest.approx(4103.997 - 4100)
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")


def test_it_shows_the_figures_of_what_it_refuses(tmp_path, capsys):
    with pytest.raises(UserError, match="no home has"):
        inspect.command([write_data(tmp_path / "a.csv", 3600, load_w=[2] * 48)])
    assert "0.1 kWh" in capsys.readouterr().out


def test_simulate_does_not_call_a_net_flow_load(capsys):
    simulate.command(ROOT / "config/demo.toml", [METER], overrides=["strategy.name=self_consumption"])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "Import at the meter 11.2 kWh" in lines
    assert [line for line in lines if line.startswith(("Load", "PV")) and "kWh" in line] == []
