"""The range of a setpoint, and the limits of real homes: a shared inverter, fuses, a second battery."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.control.cycle import Memory, act, assess, power_range
from controller.control.directive import PV_OFF, SELF_CONSUMPTION, Directive
from controller.control.limits import limits_of
from controller.control.snapshot import Reading, following_w
from tests.controller.control.test_dispatch import directives, limits, own_range_w, readings
from tests.support.sites import site_config

HOLD = Directive(serve_load_above_pct=100.0)
NO_CHARGE = Directive(store_surplus_below_pct=0.0)
BUY, SELL = Directive(grid_charge_below_pct=90.0), Directive(export_above_pct=10.0)


def answer(reading, directive, limits, memory=None):
    memory = memory or Memory()
    seen = assess(memory, reading, directive, limits)
    act(memory, seen, seen.battery_state, seen.balance, limits)
    return power_range(memory, seen, limits)


def site(**changes):
    return limits_of(site_config({key.replace("__", "."): value for key, value in changes.items()}))


def at(net_w, time_s=0.0, soc_pct=50.0, **extra):
    return Reading(time_s, 1.0, soc_pct, net_w, **extra)


@pytest.mark.parametrize(
    ("directive", "net_w", "expected"),
    [
        # Best power, lowest, highest, grid target
        (SELF_CONSUMPTION, 800, (800, -5000, 5000, 0)),
        (HOLD, 800, (0, -5000, 0, 0)),
        (HOLD, -800, (-800, -5000, 0, 0)),
        (NO_CHARGE, -800, (0, 0, 5000, 0)),
        (BUY, 800, (-5000, -5000, -5000, 0)),
        (SELL, 800, (5000, 5000, 5000, 0)),
        (HOLD._replace(import_cap_w=2000.0), 3000, (1000, 0, 5000, 2000)),
        (BUY._replace(import_cap_w=2000.0), 500, (-1500, -5000, 5000, 2000)),
    ],
)
def test_only_trading_pins_a_power(directive, net_w, expected):
    assert answer(at(net_w), directive, site()) == approx(expected)


@settings(max_examples=500)
@given(readings, directives, limits, st.floats(500, 9000) | st.just(math.inf), st.floats(0, 1))
def test_following_the_range_gives_the_chosen_power_and_keeps_the_batterys_limits(
    reading, directive, limits, shared_w, pv_share
):
    memory, limits = Memory(), limits._replace(shared_inverter_w=shared_w)
    reading = reading._replace(pv_w=pv_share * reading.generation_w)
    power = answer(reading, directive, limits, memory)
    low_w, high_w = own_range_w(reading, limits)
    assert low_w - 1e-6 <= power.min_battery_w <= power.battery_w <= power.max_battery_w <= high_w + 1e-6
    assert following_w(power, reading.net_load_w) == approx(memory.battery_w, abs=0.05)


@pytest.mark.parametrize("directive", [SELF_CONSUMPTION, HOLD, NO_CHARGE])
@pytest.mark.parametrize("cap_w", [0, 2000])
@pytest.mark.parametrize("takes_range", [True, False])
def test_sun_that_the_inverter_throttles_is_stored(directive, cap_w, takes_range):
    memory, limits, battery_w, stored_w, bought_w = (
        Memory(),
        site(grid__export_limit_kw=cap_w / 1000),
        300.0,
        [],
        [],
    )
    for second in range(900):
        pv_w = min(cap_w + 3300.0, max(300 - battery_w + cap_w, 0.0))
        sensors = {"generation_w": pv_w, "pv_w": pv_w, "battery_w": battery_w, "metered_battery_w": battery_w}
        power = answer(at(300 - pv_w, second, **sensors), directive, limits, memory)
        battery_w = following_w(power, -cap_w - 3000.0) if takes_range else power.battery_w
        stored_w.append(-battery_w)
        bought_w.append(max(-battery_w - 3000 - cap_w, 0))
    assert min(stored_w[180:]) >= 2950
    assert sum(bought_w) / 900 < 30
    assert memory.quarters.throttled_s > 0


def test_probing_in_the_dark_costs_little():
    memory, limits, battery_w, bought_w = Memory(), site(grid__export_limit_kw=0), 300.0, []
    for second in range(3600):
        sensors = {"pv_w": 0.0, "battery_w": battery_w, "metered_battery_w": battery_w}
        battery_w = answer(at(300, second, **sensors), SELF_CONSUMPTION, limits, memory).battery_w
        bought_w.append(300 - battery_w)
    assert 0 < sum(bought_w) / 3600 < 5


def test_sun_that_we_curtail_is_stored_only_if_the_plan_wants_it():
    limits, throttled = site(grid__curtailable=True), at(0, battery_w=0.0, generation_w=300.0, pv_w=300.0)
    assert answer(throttled, SELF_CONSUMPTION._replace(curtail_above_w=0.0), limits).battery_w < 0
    assert answer(throttled, NO_CHARGE._replace(curtail_above_w=0.0), limits).min_battery_w == 0


def test_with_pv_off_there_is_no_surplus_to_store():
    sunny = at(-3000, generation_w=3500.0)
    assert answer(sunny, HOLD._replace(curtail_above_w=PV_OFF), site(grid__curtailable=True)).battery_w == 0
    assert answer(sunny, HOLD._replace(curtail_above_w=PV_OFF), site()).battery_w == -3000


@pytest.mark.parametrize(("pv_w", "expected_w"), [(0, 5000), (3000, 2000), (6000, -1000)])
def test_pv_and_battery_together_stay_within_a_shared_inverter(pv_w, expected_w):
    reading = at(200 - pv_w, generation_w=pv_w, pv_w=pv_w, battery_w=-2000.0)
    assert answer(reading, SELL, site(battery__shared_inverter_kw=5)).battery_w == approx(expected_w)


@pytest.mark.parametrize(
    ("phases", "grid_w", "expected_w"),
    [
        ([1], (3680, 0, 0), -2070),
        ([2], (3680, 0, 0), -5000),
        ([1], (7000, 0, 0), 1250),  # it relieves a fuse that is overloaded
        ([1, 2, 3], (0, 0, 5000), -2250),
        ([2], (math.nan,) * 3, -2070),  # unmeasured, the load may be on its phase
    ],
)
def test_charging_keeps_each_phase_within_its_fuse(phases, grid_w, expected_w):
    sensors = dict(zip(("grid_l1_w", "grid_l2_w", "grid_l3_w"), grid_w, strict=True))
    reading = at(3680 if math.isnan(grid_w[0]) else sum(grid_w), battery_w=0.0, **sensors)
    limits = site(grid__phase_limit_a=25, battery__phases=phases)
    assert answer(reading, BUY, limits).battery_w == approx(expected_w)


def test_no_energy_passes_between_two_batteries():
    memory, limits, ours_w, other_kwh, crossed_kwh, bought_kwh = Memory(), site(), 0.0, 0.5, 0.0, 0.0
    for minute in range(240):
        other_w = min(250 - ours_w, 3000) * (other_kwh > 0)
        reading = Reading(60.0 * minute, 60.0, 50.0, 250.0, battery_w=ours_w, other_battery_w=other_w)
        ours_w = answer(reading, BUY, limits, memory).battery_w
        other_w = min(250 - ours_w, 3000) * (other_kwh > 0)
        other_kwh -= other_w / 60_000
        crossed_kwh += min(-ours_w, other_w) / 60_000
        bought_kwh -= ours_w / 60_000
    assert crossed_kwh == 0
    assert bought_kwh > 5  # once the other is empty


def test_the_devices_own_floor_and_export_limit_are_kept():
    assert answer(at(800, min_soc_pct=60.0), SELF_CONSUMPTION, site()).max_battery_w == 0
    assert answer(at(800, max_export_w=0.0, battery_w=0.0), SELL, site()).battery_w == 800


@pytest.mark.parametrize(
    ("name", "values"),
    [("temp_c", (1.9, 2.0)), ("temp_c", (50.1, 50.0)), ("max_charge_w", (0.0, 5000.0))],
)
def test_a_reading_on_the_edge_of_a_limit_switches_nothing(name, values):
    memory = Memory()
    powers = [
        answer(at(-5000, s, **{name: values[s % 2]}), SELF_CONSUMPTION, site(), memory) for s in range(60)
    ]
    assert {power.battery_w for power in powers} == {0}
    clear = {name: 20.0 if name == "temp_c" else 5000.0}
    assert answer(at(-5000, 70, **clear), SELF_CONSUMPTION, site(), memory).battery_w == -5000


def test_standby_drain_is_topped_up_to_the_floor_under_any_directive():
    memory, limits = Memory(), site(battery__soc_min_pct=10)
    socs_pct = (9, 7.5, 6.9, 8, 9.9, 10, 9)
    powers_w = [
        answer(at(250, 600 * n, pct), HOLD, limits, memory).battery_w for n, pct in enumerate(socs_pct)
    ]
    assert powers_w == [0, 0, -5000, -5000, -5000, 0, 0]


def test_beside_a_second_battery_the_power_is_pinned():
    assert answer(at(1000, other_battery_w=600.0), SELF_CONSUMPTION, site()) == (1000, 1000, 1000, 0)
