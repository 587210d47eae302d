"""What holds under every strategy: goals, the reserve, the top-up and the device's abilities."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.control.cycle import Memory
from controller.control.limits import limits_of
from controller.control.snapshot import Reading
from controller.planning.strategies import STRATEGIES
from controller.planning.wishes import SocGoal
from controller.units import HOUR_S
from tests.support.outlooks import HOURS, MIDNIGHT_S, SUN, planner_with
from tests.support.sites import site_config

CHEAP_AT_THREE = np.where((HOURS >= 3) & (HOURS < 6), 50.0, 200.0)
CAP = {"strategy.peak_shaving.import_kw": 3, "strategy.peak_shaving.hold_pct": 30}
EVENING_GOAL = SocGoal(90, MIDNIGHT_S + 18 * HOUR_S, MIDNIGHT_S + 36 * HOUR_S)


def plan_of(
    strategy, soc_pct, changes=None, goal=None, limits=None, battery=None, hour=0, reading=None, **site
):
    config = site_config({"strategy.name": strategy, "tariff.import_fee_per_kwh": 0.1} | (changes or {}))
    planner = planner_with(config, **{"spot": CHEAP_AT_THREE} | site)
    planner.set_goal(goal)
    now = Reading(MIDNIGHT_S + hour * HOUR_S, 1.0, soc_pct, 0.0, **reading or {})
    outlook = planner.outlook(now, Memory(), limits_of(config)._replace(**limits or {}))
    return planner.plan(replace(outlook, battery=replace(outlook.battery, **battery or {})))


def rises_pct(plan):
    return np.diff(plan.expected_soc_pct, prepend=plan.outlook.soc_pct)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_goal_is_reached_and_kept_under_every_strategy(strategy):
    plan = plan_of(strategy, 20, CAP, EVENING_GOAL)
    assert min(plan.expected_soc_pct[4 * 18 - 1 : 4 * 36]) >= 90 - 1e-6
    assert plan.goal_shortfall_pct == 0


@pytest.mark.parametrize("strategy", ["self_consumption", "lifetime"])
def test_a_goal_is_bought_in_the_cheapest_hours_and_ends(strategy):
    plan = plan_of(strategy, 20, goal=EVENING_GOAL)
    assert set(np.flatnonzero(rises_pct(plan)[:96] > 1e-6)) <= set(range(12, 24))
    assert any("for the goal of 90 % by Wed 18:00" in reason for reason in plan.reasons[12:24])
    assert plan.reasons[4 * 21] == "Keep the goal of 90 % until Thu 12:00"
    assert plan.expected_soc_pct[-1] < 60


def test_a_goal_counts_on_the_sun():
    plan = plan_of("self_consumption", 20, {"tariff.export_per_kwh": 0.05}, EVENING_GOAL, pv_w=4000 * SUN)
    assert rises_pct(plan)[:24].max() <= 0 and plan.expected_soc_pct[4 * 18 - 1] >= 90


def test_a_goal_needs_no_prices():
    assert plan_of("self_consumption", 20, goal=EVENING_GOAL, spot=None).expected_soc_pct[71] == approx(90)


def test_a_goal_out_of_reach_charges_at_once_and_says_how_short_it_falls():
    plan = plan_of("self_consumption", 20, goal=EVENING_GOAL, hour=17)
    assert plan.goal_shortfall_pct == approx(70 - 50 * 0.9**0.5)


def test_a_goal_sets_no_new_paid_peak():
    load_w = 500 + 3000.0 * (HOURS // 1 == 20)
    plan = plan_of("self_consumption", 20, {"tariff.peak_per_kw_month": 10}, EVENING_GOAL, load_w=load_w)
    assert 0 < rises_pct(plan).max() < 1500 / 400


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_raised_reserve_is_charged_at_once(strategy):
    plan = plan_of(strategy, 30, CAP, limits={"reserve_pct": 90}, hour=19)
    assert plan.reasons[0] == "Charge to the raised reserve of 90 % now"
    assert max(plan.expected_soc_pct[:24]) >= 90 and rises_pct(plan)[0] > 0


@pytest.mark.parametrize("strategy", ["self_consumption", "night_reserve", "smoothing", "lifetime"])
def test_a_battery_under_its_floor_is_topped_up_in_cheap_hours(strategy):
    plan = plan_of(strategy, 8, {"battery.soc_min_pct": 10}, battery={"standby_w": 20})
    assert plan.expected_soc_pct[11] < 8 and plan.expected_soc_pct[12] >= 10 - 1e-6


def test_the_devices_own_floor_is_planned_for_but_not_bought():
    assert min(plan_of("self_consumption", 80, reading={"min_soc_pct": 60}).expected_soc_pct) == approx(60)
    assert max(plan_of("self_consumption", 30, reading={"min_soc_pct": 60}).expected_soc_pct) == 30


SPIKY = {"spot": np.where(HOURS < 4, 0.0, np.where(HOURS // 2 == 8, 900.0, 150.0)), "pv_w": 3000 * SUN}


@pytest.mark.parametrize("strategy", ["lifetime", "day_phase"])
@pytest.mark.parametrize("ability", ["can_hold", "can_refuse_surplus", "can_grid_charge", "can_export"])
def test_a_plan_asks_only_for_what_the_device_can_do(strategy, ability):
    def asks(plan):
        charge, store, serve, export = np.array([directive[:4] for directive in plan.directives]).T
        return {
            "can_hold": serve > charge,
            "can_refuse_surplus": store < export,
            "can_grid_charge": charge > 0,
            "can_export": export < 100,
        }[ability].any()

    assert strategy != "lifetime" or asks(plan_of(strategy, 50, **SPIKY))
    assert not asks(plan_of(strategy, 50, limits={ability: False}, **SPIKY))


def test_a_shared_inverter_leaves_the_battery_what_pv_does_not_take():
    site = {"spot": np.select([HOURS // 1 == 12, HOURS // 1 == 6], [900.0, 600.0], 100.0), "pv_w": 4000 * SUN}
    changes = {"strategy.lifetime.grid_charging": False, "battery.capacity_kwh": 5, "battery.price": 0}
    hybrid = changes | {"battery.shared_inverter_kw": 5}
    alone, shared = (plan_of("lifetime", 95, each, hour=6, **site) for each in (changes, hybrid))
    discharge_w = -rises_pct(shared) * 200 * 0.9**0.5
    assert (discharge_w + shared.outlook.forecast.mean.generation_w).max() <= 5000 + 1e-6
    assert -rises_pct(alone)[24:28].sum() > 80 and 15 < -rises_pct(shared)[24:28].sum() < 30


def test_a_phases_fuse_makes_charging_start_earlier():
    spot = np.where(HOURS < 4, 50 - HOURS, np.where(HOURS // 4 == 4, 900.0, 300.0))
    fused = {"grid.phase_limit_a": 16, "battery.phases": [1]}
    free, limited = (plan_of("lifetime", 5, changes, spot=spot, load_w=1000) for changes in ({}, fused))
    assert rises_pct(limited).max() == approx((16 * 230 - 1000) / 400 * 0.9**0.5)
    assert free.expected_soc_pct[5] == 5 < limited.expected_soc_pct[5] and limited.expected_soc_pct[15] > 90


def test_the_taper_makes_charging_start_earlier():
    spot = np.where(HOURS < 4, 50 - HOURS, np.where(HOURS // 4 == 4, 900.0, 300.0))
    taper = {"taper_soc_pct": (70.0, 95.0), "taper_w": (2000.0, 1000.0)}
    quick, slow = (plan_of("lifetime", 5, spot=spot, battery=battery) for battery in ({}, taper))
    assert quick.expected_soc_pct[7] < slow.expected_soc_pct[7] - 20 and slow.expected_soc_pct[15] > 90


def test_learnt_losses_stop_a_trade_that_the_configured_ones_allow():
    site = {"changes": {"battery.price": 0}, "spot": np.where(HOURS < 4, 100.0, 140.0)}
    assert max(plan_of("lifetime", 5, **site).expected_soc_pct) > 90
    assert max(plan_of("lifetime", 5, battery={"square_loss_per_w": 3e-5}, **site).expected_soc_pct) == 5
