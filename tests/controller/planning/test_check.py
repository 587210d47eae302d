"""The replay against the control cycle, and the check that rests on it."""

import numpy as np
import pytest
from pytest import approx

from controller.control.cycle import Memory, act, assess
from controller.control.directive import Directive
from controller.control.limits import soc_after_pct
from controller.control.snapshot import Reading
from controller.planning.check import check
from controller.planning.levels import levels_of
from controller.planning.peaks import import_caps
from controller.planning.plan import Plan, PlanRejected
from controller.planning.strategies import lifetime
from tests.support.outlooks import HOURS, SUN, outlook_of, planner_with
from tests.support.sites import site_config

SPOT = 100 + 80 * np.sin(HOURS / 2)


def planned(changes=None):
    config = site_config({"strategy.name": "lifetime", "tariff.import_fee_per_kwh": 0.15} | (changes or {}))
    planner = planner_with(config, np.random.default_rng(0).gamma(2, 300, 96), 4000 * SUN, SPOT)
    return planner, outlook_of(planner, config)


def checked(outlook, directives):
    check(Plan(outlook, directives, []), levels_of(outlook.wear, 5, 95, 24), import_caps(outlook))


def nonsense(random):
    """Thresholds in a lawful order, drawn anew for each hour."""
    rows = np.sort(random.uniform(0, 100, (48, 4))).repeat(4, axis=0).tolist()
    return [Directive(charge, store, serve, export) for charge, serve, store, export in rows]


def test_plans_that_lose_to_self_consumption_are_rejected():
    (planner, outlook), random = planned(), np.random.default_rng(0)
    checked(outlook, planner.plan(outlook).directives)
    never_used = [Directive(0.0, 0.0, 100.0, 100.0)] * 192
    for directives in [never_used, *(nonsense(random) for _ in range(100))]:
        with pytest.raises(PlanRejected, match="more than self-consumption"):
            checked(outlook, directives)


def test_a_fault_in_the_optimiser_does_not_reach_the_battery(monkeypatch):
    solve = lifetime.costs_to_come
    monkeypatch.setattr(lifetime, "costs_to_come", lambda task: (c := solve(task))._replace(mean=-c.mean))
    planner, outlook = planned()
    with pytest.raises(PlanRejected):
        planner.plan(outlook)


@pytest.mark.parametrize(
    ("directive", "fault"),
    [(Directive(export_above_pct=np.nan), "no SoC"), (Directive(80.0, 80.0, 80.0, 20.0), "at once")],
)
def test_an_impossible_directive_is_rejected(directive, fault):
    with pytest.raises(PlanRejected, match=fault):
        checked(planned()[1], [directive] * 192)


@pytest.mark.parametrize(
    "changes", [{}, {"grid.import_limit_kw": 1, "grid.export_limit_kw": 2}, {"battery.reserve_pct": 30}]
)
def test_the_replay_agrees_with_the_control_cycle(changes):
    _, outlook = planned(changes | {"control.soc_hysteresis_pct": 0})
    directives = nonsense(np.random.default_rng(1))
    memory, limits, path_pct = Memory(), outlook.limits, [outlook.soc_pct]
    for time_s, net_w, directive in zip(
        outlook.edges_s, outlook.forecast.mean.net_w, directives, strict=False
    ):
        seen = assess(memory, Reading(time_s, 900.0, path_pct[-1], net_w), directive, limits)
        battery_w = act(memory, seen, seen.battery_state, seen.balance, limits)
        path_pct.append(soc_after_pct(path_pct[-1], battery_w, 900.0, limits))
    assert Plan(outlook, directives, []).expected_soc_pct == approx(path_pct[1:], abs=0.01)
