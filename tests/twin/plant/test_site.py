"""The hybrid inverter, its firmware's habits, the phases and a second battery, each worked out by hand."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.control.directive import PV_OFF
from controller.control.snapshot import PowerRange
from controller.errors import UserError
from tests.support.sites import site_config
from twin.plant.device import OWN_CONTROL, drops_command, pinned
from twin.plant.site import Conditions, advance, build_plant, sense

WHOLE, HOLD = PowerRange(0.0, -5000.0, 5000.0, 0.0), PowerRange(0.0, -5000.0, 0.0, 0.0)
NO_EXPORT = {"grid.export_limit_kw": 0, "grid.curtailable": True}
HYBRID = {"battery.shared_inverter_kw": 5}


def after(changes, power, load_w, sun_w=0.0, curtail_above_w=math.inf, time_s=0.0, step_s=1.0):
    """The state after one step, and what the sensors then say under the same conditions."""
    plant, state = build_plant(site_config(changes))
    now = Conditions(time_s, step_s, float(load_w), float(sun_w), 0.0, 20.0)
    advance(state, plant, now, power, curtail_above_w)
    return state, sense(state, plant, now)


@pytest.mark.parametrize(
    ("changes", "power", "load_w", "sun_w", "battery_pv_grid_w"),
    [
        ({}, pinned(0.0), 750, 4000, (0, 4000, -3250)),
        (NO_EXPORT, pinned(0.0), 750, 4000, (0, 750, 0)),
        (NO_EXPORT, pinned(-1000.0), 750, 4000, (-1000, 1750, 0)),
        (NO_EXPORT, WHOLE, 750, 4000, (-3250, 4000, 0)),
        (NO_EXPORT, OWN_CONTROL, 750, 4000, (-3250, 4000, 0)),
        (NO_EXPORT, WHOLE._replace(grid_target_w=-2000.0), 750, 4000, (-3250, 4000, 0)),
        (NO_EXPORT, WHOLE, 750, 8000, (-5000, 5750, 0)),
        (HYBRID, pinned(5000.0), 750, 4800, (200, 4800, -4250)),
        (HYBRID, pinned(0.0), 750, 7000, (0, 5000, -4250)),
        (HYBRID, WHOLE, 6000, 7000, (-2000, 7000, 1000)),
        (HYBRID | {"grid.export_limit_kw": 1}, pinned(0.0), 750, 7000, (0, 1750, -1000)),
        ({"battery.shared_inverter_kw": 3}, pinned(-5000.0), 0, 500, (-3500, 500, 3000)),
        ({"twin.device.max_export_kw": 0}, pinned(3000.0), 750, 0, (750, 0, 0)),
        ({}, HOLD, 750, 0, (0, 0, 750)),
        ({}, WHOLE._replace(grid_target_w=500.0), 750, 0, (250, 0, 500)),
    ],
)
def test_flows_and_what_is_reported_of_them(changes, power, load_w, sun_w, battery_pv_grid_w):
    state, reading = after(changes, power, load_w, sun_w)
    assert (state.battery_w, state.pv_w, state.grid_w) == approx(battery_pv_grid_w)
    assert state.curtailed_w == approx(sun_w - state.pv_w)
    assert (reading.battery_w, reading.pv_w) == approx(battery_pv_grid_w[:2])
    assert reading.net_load_w == approx(load_w - state.pv_w)


@pytest.mark.parametrize("meter", [{}, {"twin.meter": {"lag_s": 0, "noise_w": 0}}])
def test_throttled_sun_shows_only_if_asked_for(meter):
    assert after(NO_EXPORT | meter, pinned(0.0), 750, 4000)[1].net_load_w == approx(0)
    _, reading = after(NO_EXPORT | meter | {"twin.reports_available_pv": True}, pinned(0.0), 750, 4000)
    assert (reading.pv_w, reading.net_load_w) == approx((4000, -3250))


def test_pv_goes_off_only_where_it_can_be_turned_down():
    state, reading = after({"grid.curtailable": True}, HOLD, 750, 4000, PV_OFF)
    assert (state.pv_w, reading.pv_w, state.battery_w, state.grid_w) == (0, 0, 0, 750)
    assert after({}, pinned(0.0), 750, 4000, PV_OFF)[0].pv_w == 4000


@pytest.mark.parametrize(
    ("device", "power", "net_load_w", "battery_w"),
    [
        ({"takes": "power"}, WHOLE._replace(battery_w=300.0), 750, 300),
        ({"takes": "modes"}, pinned(-300.0), 750, -5000),
        ({"takes": "modes"}, pinned(300.0), 750, 5000),
        ({"takes": "modes"}, pinned(0.0), 750, 0),
        ({"takes": "modes"}, PowerRange(0.0, -100.0, 0.0, 0.0), -750, -750),
        ({"takes": "modes"}, PowerRange(0.0, 0.0, 100.0, 500.0), 750, 750),
        ({"min_soc_pct": 60}, pinned(2000.0), 750, 0),
        ({"min_soc_pct": 60}, OWN_CONTROL, 750, 0),
        ({"min_soc_pct": 60}, pinned(-2000.0), 750, -2000),
        ({"ignores_commands": True}, pinned(-2000.0), 750, 750),
        ({"app_for_s": 600, "app_battery_w": 1234}, pinned(-2000.0), 750, 1234),
    ],
)
def test_what_an_awkward_device_makes_of_a_command(device, power, net_load_w, battery_w):
    assert after({"twin.device": device}, power, 750, 750 - net_load_w)[0].battery_w == battery_w


def test_the_app_lets_go_and_comes_back():
    app = {"twin.device": {"app_for_s": 600, "app_every_s": 3600}}
    powers_w = [after(app, pinned(-2000.0), 0, time_s=at_s)[0].battery_w for at_s in (599, 600, 3599, 3600)]
    assert powers_w == [0, -2000, -2000, 0]


def test_a_floor_of_its_own_may_be_kept_secret():
    assert after({"twin.device.min_soc_pct": 60}, WHOLE, 750)[1].min_soc_pct == 60
    assert after({"twin.device": {"min_soc_pct": 60, "reports_min_soc": False}}, WHOLE, 0)[1].min_soc_pct == 0


def test_about_the_given_share_of_commands_is_dropped():
    plant, state = build_plant(site_config({"twin.device.drops_pct": 20}))
    assert np.mean([drops_command(state.device, plant.device) for _ in range(5000)]) == approx(0.2, abs=0.02)


def test_each_phase_carries_its_own_share():
    phases = {"battery.phases": [2], "twin.phases": {"load": [3, 1, 0], "pv": [1, 1, 1]}}
    _, reading = after(phases, pinned(-2000.0), 4000, 900)
    assert (reading.grid_l1_w, reading.grid_l2_w, reading.grid_l3_w) == approx((2700, 2700, -300))
    assert math.isnan(after({}, pinned(0.0), 4000)[1].grid_l1_w)
    with pytest.raises(UserError, match="at least one phase"):
        site_config({"twin.phases.load": [0, 0, 0]})


def test_a_second_battery_feeds_a_grid_charge_until_it_is_empty():
    state, reading = after({"twin.other_battery": {}}, pinned(-2000.0), 250)
    assert (state.other_battery_w, state.grid_w) == (2250, 0)
    assert (reading.other_battery_w, reading.net_load_w) == (2250, 250)
    _, unaware = after({"twin.other_battery.is_reported": False}, pinned(-2000.0), 250)
    assert (unaware.other_battery_w, unaware.net_load_w) == (0, -2000)
    state, _ = after({"twin.other_battery.initial_soc_pct": 15}, pinned(-2000.0), 250, step_s=3600.0)
    assert (state.other_battery_w, state.other_soc_pct) == approx((950, 5))


def test_the_true_capacity_and_efficiency_may_differ_from_the_configured_ones():
    hidden = {"twin.capacity_kwh": 8, "twin.round_trip_efficiency": 0.64}
    assert after(hidden, pinned(-1000.0), 0, step_s=3600.0)[0].soc_pct == approx(50 + 100 * 0.8 / 8)


def test_fade_follows_a_curve_of_its_own_past_a_knee():
    fade = {"first_year_pct": 4, "time_exponent": 0.5, "knee_at_pct": 5, "knee_factor": 3}
    plant, state = build_plant(site_config({"twin.fade": fade}))
    healths_pct = []
    for year in range(4):
        advance(state, plant, Conditions(year * 31_536e3, 31_536e3, 0, 0, 0, 20), pinned(0.0), math.inf)
        healths_pct.append(state.health_pct)
    assert (healths_pct[0], healths_pct[3]) == approx((96, 100 - (8 + 2 * 3)))


WATTS = st.floats(-8000, 8000)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.lists(WATTS, min_size=3, max_size=3).map(sorted),
    WATTS,
    st.floats(0, 9000),
    st.floats(0, 9000),
    st.sampled_from([math.inf, 0.0, 500.0, PV_OFF]),
    st.sampled_from([{}, {"twin.other_battery": {}}, {"twin.device.takes": "modes"}]),
)
def test_no_command_breaks_the_balance_or_the_shared_rating(powers_w, target_w, load_w, sun_w, cap_w, more):
    low_w, best_w, high_w = powers_w
    changes = HYBRID | {"grid.export_limit_kw": 2, "grid.curtailable": True} | more
    state, _ = after(changes, PowerRange(best_w, low_w, high_w, target_w), load_w, sun_w, cap_w)
    assert load_w - state.pv_w == approx(state.battery_w + state.other_battery_w + state.grid_w, abs=1e-6)
    assert 0 <= state.pv_w <= sun_w
    assert abs(state.pv_w + state.battery_w) <= 5000 + 1e-6
    assert state.grid_w >= -min(2000, cap_w) - 1e-6 or state.pv_w == 0
