"""Model 124 against the twin: order, renewal, hand-back, the owner's settings and the flash budget."""

import itertools
import json
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.bridge import storage
from controller.bridge.device import Identity, SunSpecDevice
from controller.bridge.lease import Lease
from controller.bridge.models import Block, Model
from controller.bridge.storage import StorageDriver, out_rate
from controller.control.limits import limits_of
from controller.control.snapshot import Reading, Setpoint
from controller.devices.actuator import Actuator
from controller.devices.journal import Journal
from controller.errors import UserError
from tests.support.sunspec import FACTORY_SETTINGS, Inverter, Wire
from twin.hardware.sunspec import Quirks
from twin.hardware.sunspec_map import Setting
from twin.hardware.sunspec_server import Refusal

OWNERS = [0, 10_000, 10_000, 900, 0]


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(storage, "READ_BACK_PAUSE_S", 0)


class Run:
    """One life of the bridge's process, on the twin's time."""

    def __init__(self, twin, per_day=48, revert_s=60, device="A", wire=Wire):
        def clock():
            return twin.site.now.time_s

        self.twin, self.journal = twin, Journal(twin.config.site.state_path / "bridge.json", per_day)
        self.driver = StorageDriver(wire(twin), revert_s, clock)
        chain = [Model(1, 124, 40343, 24)]
        self.driver.device = SunSpecDevice(None, twin.config.bridge, chain, Identity(device, "", ""), clock)
        self.actuator = Actuator(self.driver, self.journal, 90, clock)
        self.actuator.hears(True)

    def poll(self):
        self.driver.device.storage_block = Block(list(self.twin.read(1, 40343, 26)))

    async def steer(self, battery_w, low_w=None, high_w=None):
        now = self.twin.site.now
        setpoint = Setpoint(now.time_s, battery_w, 15, None, low_w, high_w)
        self.poll()
        self.actuator.submit(
            setpoint, Reading(now.time_s, 1, 50, now.load_w - now.pv_w), limits_of(self.twin.config)
        )
        await self.actuator.step()

    async def stop(self):
        self.poll()
        await self.actuator.close(1)


def flash_writes(twin):
    return twin.writes[Setting.REVERT_S] + twin.writes[Setting.GRID_CHARGING]


async def test_the_order_of_writes(tmp_path):
    run = Run(twin := Inverter(tmp_path))
    await run.steer(None)
    assert not twin.requests
    for battery_w in (-2000, -2004, 1500, 0):
        await run.steer(battery_w)
        assert twin.advance() == pytest.approx(battery_w, abs=9)
    await run.steer(None)
    assert list(twin.requests) == [
        *[(15, [60]), (17, [1]), (12, [-4000, 4000]), (5, [3])],
        *[(17, [0]), (12, [3000, -3000]), (5, [3]), (12, [0, 0]), (5, [3])],
        *[(5, [0]), (12, [10_000, 10_000]), (15, [0])],
    ]


@given(st.floats(-1e7, 1e7), st.integers(1, 65_534), st.sampled_from([0, -1, -2]))
def test_a_rate_never_asks_for_more_than_the_setpoint(battery_w, rated_w, factor):
    words = [124, 24, rated_w] + [0] * 22 + [factor & 0xFFFF]
    step_w = rated_w * 10.0**factor / 100
    given_w = out_rate(battery_w, Block(words)) * step_w
    assert given_w * battery_w >= 0
    assert -1e-3 <= min(abs(battery_w), rated_w) - abs(given_w) < 10 + step_w


async def test_a_steady_hold_is_renewed_without_touching_flash(tmp_path):
    run = Run(twin := Inverter(tmp_path, quirks=Quirks(reads_restart_timer=False)))
    for _ in range(60):
        await run.steer(0)
        assert twin.advance(10) == 0
    assert flash_writes(twin) == 1
    assert twin.writes[Setting.MODE] == 30
    assert twin.advance(60) == 800  # nobody renews it


async def test_a_device_that_forgets_the_command_gets_it_again(tmp_path):
    run = Run(twin := Inverter(tmp_path))
    await run.steer(1000)
    twin.settings = dict(zip(Setting, FACTORY_SETTINGS, strict=True))
    twin.advance(20)
    await run.steer(1000)
    assert twin.values == [3, 2000, -2000, 60, 0]
    await run.stop()
    assert twin.values == FACTORY_SETTINGS


async def test_the_owners_settings_survive_a_crash_at_any_request(tmp_path):
    class Crash(BaseException):
        pass

    class Dying(Wire):
        def __init__(self, device):
            super().__init__(device)
            self.left = requests

        def __getattribute__(self, name):
            if name in ("read", "write"):
                self.left -= 1
                if self.left < 0:
                    raise Crash
            return super().__getattribute__(name)

    twin = Inverter(tmp_path)
    twin.settings[Setting.REVERT_S] = 900
    for requests in itertools.count():  # noqa: B007
        crashes = 0
        for _ in range(2):
            run = Run(twin, per_day=2000, wire=Dying)
            try:
                await run.steer(-1000)
                await run.stop()
            except Crash:
                crashes += 1
                assert not twin.is_forced or twin.settings[Setting.REVERT_S] == 60
        await Run(twin, per_day=2000).steer(None)
        assert twin.values == OWNERS
        if not crashes:
            break
    assert requests > 16


async def test_what_a_crash_leaves_is_not_saved_as_the_owners(tmp_path):
    twin = Inverter(tmp_path)
    twin.settings[Setting.REVERT_S] = 900
    await Run(twin, revert_s=60).steer(500)
    await Run(twin, revert_s=30).steer(500)
    await Run(twin).stop()
    assert twin.values == OWNERS


async def test_the_owner_may_change_a_setting_between_runs(tmp_path):
    twin = Inverter(tmp_path)
    for revert_s in (900, 30):
        twin.settings[Setting.REVERT_S] = revert_s
        run = Run(twin)
        await run.steer(500)
        await run.stop()
        assert twin.settings[Setting.REVERT_S] == revert_s


async def test_a_replacement_inverter_does_not_inherit_settings(tmp_path):
    await Run(Inverter(tmp_path)).steer(500)
    other = Inverter(tmp_path)
    other.settings[Setting.REVERT_S] = 900
    await Run(other, device="B").stop()
    assert other.values == OWNERS


async def test_control_that_comes_and_goes_all_day_stays_inside_the_budget(tmp_path):
    run = Run(twin := Inverter(tmp_path))
    for _ in range(200):
        await run.steer(-1000)
        twin.advance()
        await run.steer(None)
        assert twin.advance() == 800
    assert 44 <= flash_writes(twin) <= 48
    assert twin.values == FACTORY_SETTINGS


async def test_a_range_is_the_window_and_grid_charging_is_on_only_while_it_is_used(tmp_path):
    run = Run(twin := Inverter(tmp_path, pv_w=4700))
    await run.steer(0, -5000, 5000)
    assert (twin.advance(), twin.settings[Setting.GRID_CHARGING]) == (-3500, 0)
    for battery_w, is_allowed in ((-3000, 0), (-5000, 1), (-3000, 0)):
        await run.steer(battery_w)
        assert (twin.advance(), twin.settings[Setting.GRID_CHARGING]) == (battery_w, is_allowed)


async def test_restarts_cannot_wear_the_flash(tmp_path, monkeypatch):
    twin = Inverter(tmp_path)
    for _ in range(12):
        run = Run(twin, per_day=9)
        await run.steer(-1000)
        await run.stop()
        assert twin.values == FACTORY_SETTINGS
    assert flash_writes(twin) == 8
    assert "9 flash writes of the day are spent" in run.actuator.fault
    tomorrow_s = time.time() + 86_401
    monkeypatch.setattr(time, "time", lambda: tomorrow_s)
    run = Run(twin, per_day=9)
    run.journal._wall_clock = time.time
    await run.steer(-1000)
    assert twin.advance() == -1000


async def test_dropped_writes_are_noticed_and_retried_ever_more_slowly(tmp_path):
    run = Run(twin := Inverter(tmp_path, quirks=Quirks(takes_writes=False)))
    for _ in range(100):
        await run.steer(1000)
        twin.advance()
    assert "ignores a write to InOutWRte_RvrtTms" in run.actuator.fault
    assert len(twin.requests) == 2
    twin.quirks.takes_writes = True
    twin.advance(120)
    await run.steer(1000)
    assert (twin.advance(), run.actuator.state) == (1000, "commanding")


async def test_a_hand_back_that_fails_is_repeated_and_the_timer_stays(tmp_path):
    run = Run(twin := Inverter(tmp_path))
    await run.steer(1000)
    twin.quirks.takes_writes = False
    await run.steer(None)
    assert run.actuator.reason.startswith("cannot hand the battery back")
    assert twin.requests[-1] == (5, [0])
    twin.quirks.takes_writes = True
    twin.advance()
    await run.steer(None)
    assert (twin.values, run.actuator.fault) == (FACTORY_SETTINGS, "")


async def test_a_write_that_takes_effect_after_the_hand_back_is_undone(tmp_path):
    run = Run(twin := Inverter(tmp_path))
    await run.steer(1000)
    await run.steer(None)
    twin.settings[Setting.MODE] = 3
    twin.advance(5)
    await run.steer(None)
    assert not twin.is_forced


async def test_a_device_that_forbids_grid_charging_is_still_controlled(tmp_path):
    class PvOnly(Inverter):
        def write(self, unit_id, address, values):
            if address == 40343 + 17:
                raise Refusal(3)
            super().write(unit_id, address, values)

    run = Run(twin := PvOnly(tmp_path, pv_w=2200))
    for _ in range(5):
        await run.steer(-3000)
        assert twin.advance(20) == -1000
    assert run.journal.writes_left == 46
    twin.site.now = twin.site.now._replace(time_s=twin.site.now.time_s + storage.GRID_CHARGING_RETRY_S)
    await run.steer(-3000)
    assert run.journal.writes_left == 45  # it has asked again


@pytest.mark.parametrize(("revert_s", "battery_w"), [(60, 800), (0, 2000)])
async def test_without_a_timer_control_needs_consent(tmp_path, revert_s, battery_w):
    twin = Inverter(tmp_path, quirks=Quirks(has_revert_timer=False))
    await Run(twin, revert_s=revert_s).steer(2000)
    assert twin.advance() == battery_w


async def test_nothing_is_written_to_a_model_that_has_moved(tmp_path):
    run = Run(twin := Inverter(tmp_path))
    run.poll()
    twin.quirks.floats, run.poll = True, lambda: None
    await run.steer(1000)
    assert not twin.requests


async def test_nothing_is_changed_that_cannot_be_saved_first(tmp_path):
    run = Run(twin := Inverter(tmp_path))
    (tmp_path / "bridge.new").mkdir()
    await run.steer(1000)
    assert not twin.requests
    assert "cannot be saved" in run.actuator.fault


async def test_the_first_format_of_the_file_is_read(tmp_path):
    saved = {
        "version": 1,
        "originals": {"A": {"InOutWRte_RvrtTms": 900}},
        "flash": {"times_s": [time.time()]},
    }
    (tmp_path / "bridge.json").write_text(json.dumps(saved))
    run = Run(twin := Inverter(tmp_path))
    await run.stop()
    assert (twin.values, run.journal.writes_left) == (OWNERS, 46)


@pytest.mark.parametrize("content", [b"", b"\xff\0", b"[]", b'{"version":1,"originals":{"A":{"x":1}}}'])
async def test_a_damaged_file_is_kept_and_the_battery_is_still_freed(tmp_path, content):
    (tmp_path / "bridge.json").write_bytes(content)
    twin = Inverter(tmp_path)
    twin.settings[Setting.MODE] = 3
    await Run(twin).steer(None)
    assert not twin.is_forced
    assert (tmp_path / "bridge.damaged").read_bytes() == content


def test_a_later_format_and_a_second_bridge_are_refused(tmp_path):
    first, second = Journal(tmp_path / "bridge.json", 48), Journal(tmp_path / "bridge.json", 48)
    first.claim()
    with pytest.raises(UserError, match="another Cellward"):
        second.claim()
    first.close()
    (tmp_path / "bridge.json").write_text('{"version": 3}')
    with pytest.raises(UserError, match="later Cellward"):
        Journal(tmp_path / "bridge.json", 48)


@pytest.mark.parametrize(
    ("time_s", "valid_s", "ends_s"), [(1000, 15, 65), (990, 15, 55), (9999, 15, 65), (1000, 1e9, 110)]
)
def test_a_lease_runs_from_its_measurement(time_s, valid_s, ends_s):
    lease = Lease(longest_s=60)
    lease.note_measurement(1000, now_s=50)
    lease.grant(Setpoint(time_s, 700, valid_s), now_s=53)
    assert (lease.setpoint(ends_s - 0.01).battery_w, lease.setpoint(ends_s)) == (700, None)


def test_a_stale_order_is_ignored_but_a_stale_hand_back_counts():
    lease = Lease(longest_s=60)
    lease.grant(Setpoint(1000, 700, 15), now_s=49)
    assert lease.setpoint(49) is None  # it answers no measurement
    lease.note_measurement(1000, now_s=50)
    lease.grant(Setpoint(1000, 700, 15), now_s=50)
    lease.grant(Setpoint(900, -5000, 15), now_s=51)
    assert lease.setpoint(51).battery_w == 700
    lease.grant(Setpoint(900, None, 15), now_s=51)
    assert lease.setpoint(51) is None
