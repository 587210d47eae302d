"""The suite that every make passes, whatever its transport.

The real control loop, actuator and transport meet the twin over loopback, in virtual time. Subclass
`Conformance` in a test module, with a fixture `case` that gives a `Case`.
"""

import asyncio
import math
from collections.abc import Callable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import NamedTuple

import pytest

from controller.config.loading import changed, load_config
from controller.mqtt.messages import Command
from controller.service.closed_loop import close_the_loop
from controller.tasks import end
from tests.support.makes import steered_site
from tests.support.sites import DEMO, site_config
from tests.support.virtual_time import in_virtual_time, now_s
from twin.hardware.site import Site
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

SETTLES_WITHIN_S = 100  # the slowest pace of any make, and then a timer that a hand-back has to wait for


class Case(NamedTuple):
    """What is true of the hardware. None of it may be taken from the profile."""

    changes: Callable  # (folder) -> the site's keys for this device
    open_face: Callable  # (site) -> a face on the virtual clock, with settings that are not the factory's
    stored: Callable  # (face) -> the settings that outlast a command
    timer_s: float = math.inf  # after which it ends charging by itself
    is_commanded: bool = True
    discharges: bool = True
    charge_w: float = -2000  # when that is asked for
    shows_power_cut: bool = False
    released_w: float = 800  # after a hand-back, while the house lacks 800 W


class Home:
    """A twin on the network, and a controller that can be started, stopped and killed."""

    def __init__(self, case, site):
        self.site, self.config, self.face = site, site.config, case.open_face(site)
        self._cable, self._tasks = AsyncExitStack(), []
        self._epoch_s = site.now.time_s - now_s()

    async def plug_in(self):
        await self._cable.enter_async_context(self.face.listening())

    async def unplug(self):
        await self._cable.aclose()

    def build_controller(self):
        def wall_clock():
            return self._epoch_s + now_s()

        self.loop, self.hardware = close_the_loop(self.config, None, clock=now_s, wall_clock=wall_clock)
        self.hardware.journal.claim()

    def start(self):
        self.build_controller()
        self._tasks = [asyncio.create_task(job()) for job in (self.hardware.run, self.loop.plans.run)]

    async def kill(self):
        """As `kill -9` does: nothing more is written, and the connection closes."""
        if self._tasks:
            await end(*self._tasks)
            self.hardware.journal.close()
        self._tasks = []

    async def stop(self):
        self.loop.stop("asked to stop")
        assert await self.hardware.release(), self.hardware.actuator.reason
        await self.kill()

    def order(self, **order):
        self.loop.on_command(Command(**order))

    @property
    def battery_w(self):
        return self.site.state.battery_w

    async def step(self):
        self.face.steer()
        await asyncio.sleep(self.site.span.step_s)
        self.site.step()

    async def reaches(self, battery_w, within_s=SETTLES_WITHIN_S):
        """The battery comes to this power and stays there for a while."""
        deadline_s, steady = now_s() + within_s, 0
        while steady < 6:
            await self.step()
            steady = steady + 1 if abs(self.battery_w - battery_w) <= 110 else 0
            actuator = self.hardware.actuator
            assert steady or now_s() < deadline_s, (
                f"{self.battery_w:.0f} W and not {battery_w} W; {actuator.state}: {actuator.reason}; "
                f"{self.hardware.problem()} {actuator.fault}"
            )

    async def keeps(self, battery_w, for_s):
        for _ in range(round(for_s / self.site.span.step_s)):
            await self.step()
            assert abs(self.battery_w - battery_w) <= 110, f"{self.battery_w:.0f} W and not {battery_w} W"
        assert not self.hardware.actuator.fault, self.hardware.actuator.fault


@asynccontextmanager
async def running_home(case, folder, changes=None, **flows):
    """Unless `flows` says otherwise, the house takes 800 W more than the sun gives."""
    config = site_config({"site.state_dir": folder} | case.changes(folder) | (changes or {}))
    site = steered_site(config, folder)
    vars(site).update(flows)
    home = Home(case, site)
    await home.plug_in()
    home.start()
    try:
        yield home
    finally:
        await home.kill()
        await home.unplug()


async def play_in_steps(home, on_step=lambda: None):
    """One poll, one tick and one turn of the actuator for each step of the site, which is far quicker."""
    loop, hardware, site = home.loop, home.hardware, home.site
    planning = asyncio.create_task(loop.plans.run())
    while not site.is_done:
        started_s = now_s()
        if (prices := site.market.news(site.now.time_s)) is not None:
            loop.planner.add_prices(prices)
        for transport in hardware._transports:
            await transport.poll()
        await hardware.tick()
        await hardware.actuator.step()
        home.face.steer()
        on_step()
        await asyncio.sleep(started_s + site.span.step_s - now_s())
        site.step()
    await end(planning)


def in_steps_of(step_s):
    return {"control.stale_after_s": 3 * step_s, "control.lease_s": 3 * step_s}


class Conformance:
    @in_virtual_time
    async def test_it_is_read_with_the_right_signs_and_monitoring_writes_nothing(self, case, tmp_path):
        async with running_home(case, tmp_path, {"device.monitor": True}) as home:
            untouched = dict(home.face.inner_state())
            most_w = home.site.plant.limits.max_charge_w
            for load_w, pv_w, battery_w in [(most_w + 1100, 400.0, most_w), (300.0, most_w + 1000, -most_w)]:
                vars(home.site).update(load_w=load_w, pv_w=pv_w)
                await home.reaches(battery_w)
                await home.keeps(battery_w, 10)
                seen, true = home.loop.last_tick.snapshot, home.site.gauges
                assert abs(true.grid_w) > 600
                assert seen.soc_pct == pytest.approx(true.soc_pct, abs=1)
                assert (seen.battery_w, seen.grid_w) == pytest.approx((true.battery_w, true.grid_w), abs=10)
                assert seen.pv_w is None or seen.pv_w == pytest.approx(true.pv_w, abs=10)
                assert seen.temp_c in (None, true.temp_c)
                assert seen.max_charge_w is None or seen.max_charge_w == pytest.approx(most_w, rel=0.03)
            await home.stop()
            assert home.face.inner_state() == untouched

    @in_virtual_time
    async def test_it_holds_charges_discharges_and_gets_its_owners_settings_back(self, case, tmp_path):
        async with running_home(case, tmp_path, load_w=800.0, pv_w=0.0) as home:
            owners = case.stored(home.face)
            await home.reaches(800)
            for order, battery_w, is_able in [
                ({"mode": "hold"}, 0, case.is_commanded),
                ({"mode": "manual", "battery_w": -2000}, case.charge_w, case.is_commanded),
                ({"mode": "manual", "battery_w": 2000}, 2000, case.is_commanded and case.discharges),
            ]:
                home.order(**order)
                await home.reaches(battery_w if is_able else 800)
            await home.stop()
            await home.reaches(case.released_w)
            assert case.stored(home.face) == owners

    @in_virtual_time
    async def test_it_stores_sun_that_an_export_ban_hides(self, case, tmp_path):
        banned = {"grid.export_limit_kw": 0}
        async with running_home(case, tmp_path, banned, load_w=0.0, pv_w=0.0) as home:
            home.order(mode="hold")
            await home.reaches(0)
            await home.keeps(0, 20)
            home.site.pv_w = 2000.0
            await home.reaches(-2000)

    @in_virtual_time
    async def test_a_power_cut_that_it_shows_ends_a_hold(self, case, tmp_path):
        async with running_home(case, tmp_path, load_w=800.0, pv_w=0.0) as home:
            home.order(mode="hold")
            await home.reaches(0 if case.is_commanded else 800)
            home.site.has_grid = False
            await home.reaches(800 if case.shows_power_cut or not case.is_commanded else 0)

    @in_virtual_time
    async def test_after_a_kill_its_timer_or_the_next_start_hands_back(self, case, tmp_path):
        charge_w = case.charge_w if case.is_commanded else 800
        async with running_home(case, tmp_path) as home:
            owners = case.stored(home.face)
            home.order(mode="manual", battery_w=-2000)
            await home.reaches(charge_w)
            await home.kill()
            if case.timer_s < math.inf:
                await home.reaches(800, within_s=case.timer_s + 2)
            home.start()
            await home.reaches(800)
            await home.keeps(800, 10)
            await home.stop()
            assert case.stored(home.face) == owners

    @in_virtual_time
    async def test_a_command_outlasts_the_timer_and_comes_back_after_a_lost_link(self, case, tmp_path):
        charge_w = case.charge_w if case.is_commanded else 800
        quick = {"battery.capacity_kwh": 50}
        async with running_home(case, tmp_path, quick) as home:
            owners = case.stored(home.face)
            home.order(mode="manual", battery_w=-2000, duration_s=7200)
            await home.reaches(charge_w)
            await home.keeps(charge_w, 10 + (case.timer_s if case.timer_s < math.inf else 110))
            await home.unplug()
            if case.timer_s < math.inf:
                await home.reaches(800, within_s=case.timer_s + 2)
            for _ in range(30):
                await home.step()
            assert home.loop.machine.mode == "failsafe", home.loop.machine.mode
            assert home.hardware.problem()
            await home.plug_in()
            await home.reaches(charge_w)
            await home.stop()
            assert case.stored(home.face) == owners

    @pytest.mark.slow
    @in_virtual_time
    async def test_a_day_of_lifetime_stays_within_the_flash_budget(self, case, tmp_path):
        cheap_night = [{"start": "00:00", "end": "05:00", "import_per_kwh": 0.05}]
        tariff = {"import_per_kwh": 0.50, "export_per_kwh": 0.02, "periods": cheap_night}
        changes = {"site.state_dir": tmp_path, "tariff": tariff, "grid.curtailable": False, "wind": None}
        step_s = 50 if case.timer_s < 300 else 240  # or the command would lapse
        changes |= {"twin.initial_soc_pct": 10} | in_steps_of(step_s)
        config = changed(load_config(DEMO), changes | case.changes(tmp_path))
        inputs = open_inputs(config)
        span = choose_span(inputs, config.site.zone, days=1, step=f"{step_s}s")
        home, faults, bought = Home(case, Site(config, inputs, span)), set(), []
        owners = case.stored(home.face)

        def note():
            faults.add(home.hardware.actuator.fault)
            bought.append(home.battery_w < -500 and home.site.state.grid_w > 500)

        await home.plug_in()
        home.build_controller()
        await play_in_steps(home, note)
        await home.stop()
        await home.unplug()
        assert home.face.inner_state()["flash_writes"] <= 48, home.face.inner_state()
        assert faults == {""}, faults
        assert any(bought) == case.is_commanded
        assert case.stored(home.face) == owners
