from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.control.directive import SELF_CONSUMPTION
from tests.support.outlooks import HOURS, MIDNIGHT_S, SUN, outlook_of, planner_with
from tests.support.sites import site_config

CHEAP_NIGHT = np.where(HOURS < 4, 20.0, np.where((HOURS >= 17) & (HOURS < 21), 600.0, 150.0))


def plan_of(changes=None, soc_pct=50.0, readings=None, **site):
    config = site_config({"strategy.name": "lifetime", "tariff.import_fee_per_kwh": 0.1} | (changes or {}))
    planner = planner_with(config, **site)
    return planner.plan(outlook_of(planner, config, soc_pct, **readings or {}))


def test_it_buys_cheap_and_sells_dear_and_says_so():
    plan = plan_of(soc_pct=5, spot=CHEAP_NIGHT)
    assert plan.expected_soc_pct[15] > 90
    assert plan.expected_soc_pct[4 * 21] < 30
    assert any(r.startswith("Charge from the grid to 95 % at 0.12 EUR/kWh") for r in plan.reasons[:16])
    assert any(reason.startswith("Export down to") for reason in plan.reasons[4 * 17 : 4 * 21])


def test_a_spread_below_the_wear_is_left_alone():
    flat = {"tariff.import_fee_per_kwh": 0, "battery.round_trip_efficiency": 1}
    spot = np.where(HOURS % 4 < 2, 100.0, 120.0)
    assert max(plan_of(flat, 5, spot=spot).expected_soc_pct) == 5
    assert max(plan_of(flat | {"battery.price": 0}, 5, spot=spot).expected_soc_pct) == approx(95)


@pytest.mark.parametrize("minutes", [15, 45, 120])
def test_it_plans_as_often_as_it_is_told(minutes):
    config = site_config({"strategy.name": "lifetime", "strategy.lifetime.replan_minutes": str(minutes)})
    planner = planner_with(config, spot=CHEAP_NIGHT)
    outlook = outlook_of(planner, config)
    assert planner.next_due_s - outlook.now_s == 60 * minutes


def test_the_switches():
    no_buying = plan_of({"strategy.lifetime.grid_charging": False}, spot=CHEAP_NIGHT)
    assert max(no_buying.expected_soc_pct) <= 50
    no_selling = plan_of({"strategy.lifetime.battery_export": False}, spot=CHEAP_NIGHT)
    assert -np.diff(no_selling.expected_soc_pct).min() == approx(500 / 400 / 0.9**0.5)


def test_it_leaves_room_for_paid_import_and_curtails_instead_of_paying_to_export():
    spot = np.where((HOURS >= 12) & (HOURS < 15), -300.0, 80.0)
    plan = plan_of({"grid.curtailable": True}, spot=spot, pv_w=5000 * SUN)
    assert plan.expected_soc_pct[47] < 20 and plan.expected_soc_pct[59] == approx(95)
    assert [d.curtail_above_w <= 0 for d in plan.directives[:96]] == (spot < 0).tolist()
    assert all(d.curtail_above_w == np.inf for d in plan_of(spot=spot, pv_w=5000 * SUN).directives)


def test_it_keeps_room_for_the_sun_that_the_export_limit_would_clip():
    plan = plan_of({"grid.export_limit_kw": 3, "battery.price": 0}, 5, spot=100, load_w=300, pv_w=5000 * SUN)
    clipped = np.flatnonzero(5000 * SUN - 300 > 3000)
    taken_kwh = np.diff(plan.expected_soc_pct)[clipped - 1] / 10 / 0.9**0.5
    assert np.maximum((5000 * SUN[clipped] - 3300) / 4000 - taken_kwh, 0).sum() < 0.3  # of 7 kWh


def test_it_charges_ahead_of_a_load_that_the_connection_cannot_carry():
    plan = plan_of({"grid.import_limit_kw": 3}, 5, spot=100, load_w=500 + 5500.0 * (HOURS // 1 == 18))
    assert plan.expected_soc_pct[4 * 18 - 1] >= 5 + 30 / 0.9**0.5 - 1


def test_a_cold_battery_is_not_counted_on_to_charge():
    plan = plan_of(soc_pct=5, spot=CHEAP_NIGHT, readings={"temp_c": -3.0})
    assert max(plan.expected_soc_pct[:24]) == 5
    assert not any(reason.startswith("Charge") for reason in plan.reasons[:24])


def test_a_used_reserve_is_bought_back_when_that_is_cheap():
    plan = plan_of({"battery.reserve_pct": 40}, 10, spot=np.where(HOURS < 3, 120.0, 100.0))
    assert plan.expected_soc_pct[11] == 10
    assert plan.expected_soc_pct[20:] == approx([40] * 172, abs=1)


def test_what_is_left_at_the_horizon_is_not_dumped():
    assert plan_of({"battery.price": 0}, 95, spot=100, load_w=50).expected_soc_pct[-1] > 60


def test_an_empty_battery_climbs_out_of_the_levels_that_wear_most():
    """That takes surplus which the 48 hours do not give back, so it turns on the worth at the horizon."""
    site = {"battery.soc_min_pct": 0, "battery.soc_max_pct": 100, "tariff.import_fee_per_kwh": 0.2}
    second_day_pct = plan_of(site, 0, spot=30, pv_w=1200 * SUN).expected_soc_pct[96:]
    assert min(second_day_pct) > 15
    assert max(second_day_pct) - second_day_pct[-1] > 10  # and it serves the evening from up there


def test_without_prices_it_says_so():
    plan = plan_of()
    assert set(plan.directives) == {SELF_CONSUMPTION}
    assert plan.reasons[0].startswith("No price is known")


@settings(max_examples=40)
@given(
    soc_pct=st.floats(0, 100),
    seed=st.integers(0, 1000),
    changes=st.fixed_dictionaries(
        {},
        optional={
            "battery.capacity_kwh": st.sampled_from([0.1, 2, 500]),
            "battery.max_charge_kw": st.sampled_from([0, 0.2, 100]),
            "battery.max_discharge_kw": st.sampled_from([0, 0.2, 100]),
            "battery.round_trip_efficiency": st.sampled_from([0.3, 1]),
            "battery.reserve_pct": st.sampled_from([30, 95]),
            "battery.price": st.sampled_from([0, 1e7]),
            "grid.import_limit_kw": st.sampled_from([0, 1]),
            "grid.export_limit_kw": st.sampled_from([0, 1]),
            "grid.curtailable": st.booleans(),
            "tariff.export_fee_per_kwh": st.just(-0.5),  # export pays more than import costs
            "tariff.peak_per_kw_month": st.just(5),
            "strategy.lifetime.grid_charging": st.booleans(),
            "strategy.lifetime.battery_export": st.booleans(),
            "ageing.model": st.sampled_from(["naumann", "wang", "schmalstieg", "throughput"]),
        },
    ),
)
def test_every_site_gets_a_plan_that_passes_its_check(soc_pct, seed, changes):
    random = np.random.default_rng(seed)
    site = {"spot": random.normal(50, 300, 96), "load_w": random.gamma(1, 1500, 96), "days": seed % 3}
    plan = plan_of(changes, soc_pct, pv_w=9000 * SUN, **site)
    low_pct, high_pct = min(soc_pct, 5), max(soc_pct, 95)
    assert all(low_pct - 1e-6 <= pct <= high_pct + 1e-6 for pct in plan.expected_soc_pct)


def test_when_wear_keeps_the_battery_idle_it_says_so_with_the_price():
    fixed = {"tariff.import_per_kwh": 0.2, "tariff.export_per_kwh": 0.08, "ageing.model": "throughput"}
    plan = plan_of(fixed | {"battery.price": 40_000}, soc_pct=5, pv_w=4000 * SUN)
    price = float(plan.outlook.wear.per_kwh_discharged())
    assert max(plan.expected_soc_pct) == 5 and price > 0.3
    assert f"Wear keeps the battery idle: it costs {price:.2f} EUR/kWh" in plan.reasons[48]
    assert all(f"{price:.2f} EUR/kWh" in reason for reason in plan.reasons)
    assert not any("Wear keeps" in reason for reason in plan_of(fixed, pv_w=4000 * SUN).reasons)


def test_a_plan_lasts_for_as_long_as_its_forecast_can_be_trusted():
    config = site_config({"strategy.name": "lifetime"})
    planner = planner_with(config, spot=CHEAP_NIGHT, days=0)

    def lasts_h(hour):
        outlook = outlook_of(planner, config, time_s=MIDNIGHT_S + 3600 * hour)
        return (planner.next_due_s - outlook.now_s) / 3600

    assert lasts_h(0) == 1
    for quarter in range(-14 * 96, 0):
        planner.history.put(MIDNIGHT_S + 900 * quarter, 400, 6000 * SUN[quarter % 96] * (quarter // 96 % 2))
    assert (lasts_h(0), lasts_h(11)) == (4, 1)


def test_the_first_directives_do_not_depend_on_how_many_are_wanted():
    config = site_config({"strategy.name": "lifetime", "tariff.import_fee_per_kwh": 0.1})
    planner = planner_with(config, pv_w=3000 * SUN, spot=CHEAP_NIGHT)
    whole = outlook_of(planner, config, 20)
    for slots in (1, 3, 4, 16):
        assert planner.plan(replace(whole, slots=slots)).directives == planner.plan(whole).directives[:slots]
