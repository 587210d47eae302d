import numpy as np
import pytest

from controller.control.snapshot import Snapshot
from controller.mqtt.messages import encode
from controller.service.loop import ControlLoop
from tests.support.sites import site_config
from twin.engine.simulate import simulate
from twin.hardware.native import measurement
from twin.hardware.site import Site
from twin.inputs.market import Market
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

FLAWED = {"battery_model": "thevenin", "meter": {}, "fade_pace": 200, "initial_soc_pct": 80}


def site_and_span(twin, step, days):
    config = site_config({"twin": twin, "pv.peak_kw": 6, "battery.capacity_kwh": 3})
    inputs = open_inputs(config)
    return config, inputs, choose_span(inputs, config.site.zone, "2024-05-14T10:00", days=days, step=step)


@pytest.mark.parametrize(("step", "days"), [("200ms", 0.005), ("5min", 4)])
async def test_served_and_compiled_runs_agree_on_flawed_equipment(step, days):
    config, inputs, span = site_and_span(FLAWED, step, days)
    served, simulated = [], []
    site = Site(config, inputs, span, on_trace=served.append)
    loop, market = ControlLoop(config, site.obey), Market(inputs.spot_eur_mwh(span), config.site.zone, False)
    while not site.is_done:
        if (prices := market.news(site.reading.time_s)) is not None:  # a top-up waits for cheap hours
            loop.planner.add_prices(prices)
        loop.on_snapshot(Snapshot.model_validate_json(encode(measurement(site) | {"lockstep": True})))
        site.step()
    site.finish()
    simulate(config, inputs, span, on_trace=simulated.append)
    assert site.own_control_steps == 0
    assert np.abs(np.vstack(served)[:, 4]).max() > 100
    assert np.abs(np.vstack(served) - np.vstack(simulated)).max() < 1e-3


def test_a_device_that_reports_rarely_is_asked_as_rarely_in_simulate():
    twin = {"device": {"report_every_s": 90, "takes": "power"}}
    config, inputs, span = site_and_span(twin, "10s", 0.05)
    rows = []
    simulate(config, inputs, span, on_trace=rows.append)
    changes = np.flatnonzero(np.diff(np.vstack(rows)[:, 4])) + 1
    assert len(changes) > 5
    assert not (changes % 9).any()


@pytest.mark.parametrize("twin", [{}, {"inverter": {}}, FLAWED])
def test_gauges_are_finite_and_keep_the_true_capacity_hidden(twin):
    site = Site(*site_and_span(twin, "15min", 1))
    for _ in range(20):
        site.step()
    assert np.isfinite(np.hstack(site.gauges)).all()
    assert site.gauges.health_pct == 100
    assert ("capacity_kwh" in measurement(site)) == (site.state.health_pct == 100)
