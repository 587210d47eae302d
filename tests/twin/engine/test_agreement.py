"""The compiled loop does what the same kernels do as plain Python."""

from typing import get_args

import numpy as np
import pytest
from pytest import approx

from controller.config.strategy import StrategyName
from controller.units import HOUR_S
from tests.support.inputs import JUNE_S
from tests.support.sites import site_config
from twin.engine.simulate import simulate
from twin.inputs import chunks
from twin.inputs.source import open_inputs
from twin.inputs.span import Span

SITE = {
    "wind.rated_kw": 3,
    "battery.capacity_kwh": 4,
    "grid.export_limit_kw": 3,
    "grid.curtailable": True,
    "tariff.import_fee_per_kwh": 0.1,
}
FLAWS = {"twin.meter": "{}", "twin.fade_pace": 2}
BATTERIES = {
    "bucket": {},
    "flawed bucket": FLAWS | {"twin.bms": "{}", "twin.inverter": "{}"},
    "thevenin": {"twin.battery_model": "thevenin"},
    "metered thevenin": FLAWS | {"twin.battery_model": "thevenin"},
}
A_DAY, AN_EVENING = Span(JUNE_S + 6 * HOUR_S, 120.0, 720), Span(JUNE_S + 17.2 * HOUR_S, 0.2, 3000)


def run(changes, span, interpreted=False):
    config, rows = site_config(SITE | changes), []
    result = simulate(config, open_inputs(config), span, on_trace=rows.append, interpreted=interpreted)
    figures = {key: value for key, value in result.summary().items() if isinstance(value, float)}
    return np.concatenate(rows), figures


def check_agreement(changes, span):
    (trace, summary), (plain_trace, plain_summary) = run(changes, span), run(changes, span, interpreted=True)
    assert summary["charge_kwh"] + summary["discharge_kwh"] > 0
    assert np.abs(trace - plain_trace).max() < 1e-6
    assert summary == approx(plain_summary, rel=1e-9)


@pytest.mark.parametrize("battery", ["bucket", "metered thevenin"])
@pytest.mark.parametrize("strategy", get_args(StrategyName))
def test_each_strategy_agrees(strategy, battery):
    check_agreement({"strategy.name": strategy} | BATTERIES[battery], A_DAY)


@pytest.mark.parametrize("battery", BATTERIES)
def test_each_battery_agrees_at_200_ms(battery):
    check_agreement({"strategy.name": "smoothing"} | BATTERIES[battery], AN_EVENING)


def test_a_run_does_not_depend_on_its_chunks(monkeypatch):
    changes = {"strategy.name": "day_phase"} | BATTERIES["metered thevenin"]
    trace, summary = run(changes, A_DAY)
    monkeypatch.setattr(chunks, "CHUNK_TICKS", 1000)
    cut_trace, cut_summary = run(changes, A_DAY)
    assert np.abs(trace - cut_trace).max() < 1e-6
    assert summary == approx(cut_summary, rel=1e-9)
