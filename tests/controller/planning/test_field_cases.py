"""Small sites of the kinds that owners report, in the closed loop."""

import numpy as np
import pytest
from pytest import approx

from controller.config.loading import load_config
from tests.support.outlooks import traced
from tests.support.sites import ROOT
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span


def play(case, *settings, step="15min", **span):
    folder = ROOT / "tests/cases/field" / case
    config = load_config(folder / "site.toml", settings)
    inputs = open_inputs(config, [folder / "data.csv"])
    return traced(config, inputs, choose_span(inputs, config.site.zone, step=step, **span))


def test_five_minute_prices_are_acted_on_as_given():
    """Sixteen spikes of 1.20 a kWh with 0.03 between. By hand, a full battery earns 7.22."""
    summary, trace = play("five_minute_prices", start="2025-01-08T17:00", end="2025-01-08T21:00", step="5min")
    assert -summary["bill"] > 7.0
    assert trace["grid_w"][np.arange(48) % 3 > 0].min() >= -1e-6


def test_pv_is_turned_off_while_importing_pays():
    _, trace = play("paid_import_pv_stays_on", start="2025-05-08")
    assert trace["grid_w"][40:64].clip(0).sum() / 4000 > 11  # of 11.9 kWh
    assert trace["pv_w"][40:64].max() == 0 < trace["pv_w"][64]


@pytest.mark.parametrize("strategy", ["lifetime", "self_consumption", "night_reserve", "smoothing"])
def test_standby_does_not_drain_the_battery_below_its_floor(strategy):
    soc_pct = play("standby_drains_below_floor", f"strategy.name={strategy}")[1]["soc_pct"]
    assert soc_pct.min() > 6.5
    assert soc_pct[-96:].min() > 8.5  # by then it is the plan that tops up, and not control's last resort


@pytest.mark.parametrize("strategy", ["lifetime", "peak_shaving"])
def test_a_demand_charge_is_defended_only_in_its_hours(strategy):
    summary, trace = play("demand_window", f"strategy.name={strategy}", start="2025-06-01", days=3)
    grid_w = trace["grid_w"].reshape(3, 24, 4)
    peak_kw = grid_w[1:, 16:21].max() / 1000
    assert peak_kw < 1.2 and grid_w[:, 1:4].max() > 7000
    energy = 0.22 * summary["import_kwh"] - 0.04 * summary["export_kwh"]
    assert summary["bill"] == approx(energy + 12 * grid_w[:, 16:21].max() / 1000 * 3 / 30)
