import asyncio
import threading

import pytest

from controller.control.snapshot import Snapshot
from controller.planning.plan import PlanRejected
from controller.planning.wishes import SocGoal
from controller.service import plans
from controller.service.loop import ControlLoop
from controller.service.timeline import Timeline
from tests.support.outlooks import HOURS, MIDNIGHT_S, daily
from tests.support.sites import site_config

PAID_TO_IMPORT = daily(300 - 800.0 * (HOURS < 1), 2)


class Rig:
    def __init__(self, changes=None):
        self.sent = []
        self.loop = ControlLoop(
            site_config({"strategy.name": "lifetime"} | (changes or {})), self.sent.append
        )
        self.loop.timeline = Timeline(60, lambda: self.now_s)

    def tick(self, after_s, **readings):
        self.now_s = MIDNIGHT_S + after_s
        self.loop.on_snapshot(
            Snapshot(time=MIDNIGHT_S + after_s, **{"soc_pct": 20, "load_w": 800} | readings)
        )
        return self.sent[-1].battery_w


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


@pytest.fixture
async def rig():
    rig = Rig()
    rig.loop.planner.add_prices(PAID_TO_IMPORT)
    task = asyncio.create_task(rig.loop.plans.run())
    yield rig
    task.cancel()


async def test_a_tick_does_not_wait_for_the_plan(rig):
    assert rig.tick(0) == 800
    await until(lambda: rig.loop.plans.plan)
    assert rig.tick(1) == -5000


@pytest.mark.parametrize("is_late", [False, True])
async def test_a_late_or_rejected_plan_falls_back_to_self_consumption(rig, monkeypatch, is_late):
    released = threading.Event()

    def plan(_):
        if is_late:
            released.wait(60)
        raise PlanRejected("no")

    assert rig.tick(0, lockstep=True) == -5000
    monkeypatch.setattr(plans, "PLAN_DEADLINE_S", 0.01)
    monkeypatch.setattr(rig.loop.planner.strategy, "plan", plan)
    rig.loop.planner.add_prices(PAID_TO_IMPORT)
    assert rig.tick(1) == -5000
    await until(lambda: rig.loop.plans.failures)
    released.set()
    assert rig.tick(2) == 800


@pytest.mark.parametrize("is_late", [False, True])
async def test_an_old_plans_failure_leaves_a_newer_plan_in_force(rig, monkeypatch, is_late):
    started, released = threading.Event(), threading.Event()

    def plan(_):
        started.set()
        released.wait(60)
        raise PlanRejected("no")

    monkeypatch.setattr(plans, "PLAN_DEADLINE_S", 0.3 if is_late else 60)
    monkeypatch.setattr(rig.loop.planner.strategy, "plan", plan)
    rig.tick(0)
    await until(started.is_set)
    rig.loop.planner.switch("day_phase")
    rig.tick(1)
    newer = rig.loop.plans.plan
    if not is_late:
        released.set()
    await until(lambda: rig.loop.plans.failures)
    released.set()
    assert rig.loop.plans.plan is newer and "price" in newer.reasons[0]


def test_the_owners_goal_outlasts_a_failing_strategy(monkeypatch):
    rig = Rig()
    monkeypatch.setattr(rig.loop.planner.strategy, "plan", lambda _: 1 / 0)
    rig.loop.planner.set_goal(SocGoal(90, MIDNIGHT_S, MIDNIGHT_S + 3600))
    assert rig.tick(0, lockstep=True) == -5000
    assert rig.loop.plans.failures == 1


def test_a_wrong_soc_does_not_reach_the_plan():
    rig = Rig()
    rig.tick(-1, lockstep=True)
    rig.tick(0, soc_pct=100, lockstep=True)
    assert rig.loop.plans.plan.outlook.soc_pct == 20


def test_overdue_prices_are_reported_once_and_estimates_are_not_billed(caplog):
    rig = Rig()
    rig.loop.planner.add_prices(daily(100, 1, MIDNIGHT_S - 86_400))
    for hour in range(3):
        rig.tick(3600 * hour, lockstep=True)
    assert caplog.text.count("prices are overdue") == 1
    assert "(estimated)" in rig.loop.plans.slot.reason
    assert rig.loop.ledger.totals.bill_without_battery == 0


def test_no_trade_starts_on_a_guessed_price():
    rig = Rig()
    rig.loop.planner.add_prices(daily(PAID_TO_IMPORT.values[:96], 2, MIDNIGHT_S - 2 * 86_400))
    assert rig.tick(0, lockstep=True) >= 0
    rig.loop.planner.add_prices(PAID_TO_IMPORT)
    assert rig.tick(1, lockstep=True) == -5000


def test_a_stuck_meter_hands_back_until_it_moves():
    rig = Rig({"strategy.name": "self_consumption"})
    battery_w, answers = 0.0, []
    for second in range(40):
        answers.append(rig.tick(second, load_w=None, grid_w=700, battery_w=battery_w))
        battery_w = answers[-1] or 0.0
    assert None not in answers[:10] and set(answers[15:]) == {None}
    assert "meter shows 700 W" in rig.loop.machine.reason
    assert rig.tick(40, load_w=None, grid_w=650, battery_w=0) == 650


def test_a_meter_stuck_inside_the_deadband_is_caught_too():
    rig = Rig({"strategy.name": "self_consumption"})
    answers = [400.0]
    for second in range(600):
        answers.append(rig.tick(second, load_w=None, grid_w=15, battery_w=answers[-1] or 0.0))
    assert answers[-1] is None
    assert max(filter(None, answers)) < 1200
