import math

from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.control.cycle import Memory, act, assess
from controller.control.directive import Directive
from controller.control.limits import limits_of
from controller.control.snapshot import Reading
from tests.support.sites import site_config

percent = st.floats(0, 100)
power = st.floats(-20_000, 20_000)
cap = st.floats(0, 12_000) | st.just(math.inf)

limits = st.builds(
    limits_of(site_config())._replace,
    capacity_kwh=st.floats(0.5, 50),
    max_charge_w=st.floats(0, 10_000),
    max_discharge_w=st.floats(0, 10_000),
    one_way_efficiency=st.floats(0.7, 1),
    soc_min_pct=st.floats(0, 40),
    soc_max_pct=st.floats(60, 100),
    reserve_pct=st.floats(0, 50),
    import_limit_w=cap,
    export_limit_w=cap,
)
readings = st.builds(
    lambda **values: Reading(**values),
    time_s=st.just(1.7e9),
    step_s=st.sampled_from([0.2, 5.0, 900.0]),
    soc_pct=percent,
    net_load_w=power,
    generation_w=st.floats(0, 10_000),
    metered_battery_w=st.just(math.nan),
    temp_c=st.floats(-30, 70) | st.just(math.nan),
    max_charge_w=cap,
    max_discharge_w=cap,
    ev_w=st.sampled_from([0.0, 3700.0]),
    grid_available=st.booleans(),
)
directives = st.builds(
    lambda *values: Directive(*values), percent, percent, percent, percent, power, cap, cap
)


def answer(reading, directive, limits, memory=None):
    memory = memory or Memory()
    seen = assess(memory, reading, directive, limits)
    return act(memory, seen, seen.battery_state, seen.balance, limits)


def own_range_w(reading, limits):
    """The battery's limits, worked out afresh from their definitions."""
    floor_pct = max(limits.soc_min_pct, limits.reserve_pct if reading.grid_available else 0)
    joules_per_pct = limits.capacity_kwh * 36_000
    room_w = max(limits.soc_max_pct - reading.soc_pct, 0) * joules_per_pct / reading.step_s
    stock_w = max(reading.soc_pct - floor_pct, 0) * joules_per_pct / reading.step_s
    charge_w = min(limits.max_charge_w, reading.max_charge_w, room_w / limits.one_way_efficiency)
    discharge_w = min(limits.max_discharge_w, reading.max_discharge_w, stock_w * limits.one_way_efficiency)
    too_hot = reading.temp_c > 50
    return (0 if too_hot or reading.temp_c < 2 else -charge_w), (
        0 if too_hot or reading.temp_c < -20 else discharge_w
    )


@settings(max_examples=300)
@given(st.lists(st.tuples(readings, directives), min_size=1, max_size=3), limits)
def test_no_directive_takes_the_battery_past_its_limits(ticks, limits):
    memory = Memory()
    for index, (reading, directive) in enumerate(ticks):
        reading = reading._replace(time_s=reading.time_s + index * 900)
        low_w, high_w = own_range_w(reading, limits)
        assert low_w - 1e-6 <= answer(reading, directive, limits, memory) <= high_w + 1e-6


@settings(max_examples=300)
@given(readings, directives, limits)
def test_a_grid_limit_is_crossed_only_when_the_battery_has_nothing_left(reading, directive, limits):
    battery_w = answer(reading, directive, limits)
    grid_w = reading.net_load_w - battery_w
    low_w, high_w = own_range_w(reading, limits)
    if grid_w > (limits.import_limit_w if reading.grid_available else 0) + 1e-6:
        assert battery_w == approx(high_w, abs=0.02)
    if -grid_w > (limits.export_limit_w if reading.grid_available else 0) + 1e-6:
        assert battery_w == approx(low_w, abs=0.02)
