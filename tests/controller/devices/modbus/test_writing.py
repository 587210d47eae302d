"""What the driver writes, and what it will not."""

import itertools
import json

import pytest

from controller.devices.command import Action
from controller.devices.journal import Journal
from controller.devices.modbus.profile import shipped_makes
from controller.devices.transport import DeviceError, Write
from controller.devices.writer import Writer
from tests.support.makes import Bench, command
from tests.support.virtual_time import in_virtual_time

COMMANDED = [name for name, profile in shipped_makes().items() if profile.commands]
CURTAILABLE = {"grid.curtailable": True}
# The battery's power under a load of 1200 W, with no sun and with 2200 W of it.
EFFECTS = [
    (command(Action.NORMAL), 1200, -1000),
    (command(Action.HOLD), 0, -1000),
    (command(Action.NO_CHARGE), 1200, 0),
    (command(Action.IDLE), 0, 0),
    (command(Action.CHARGE, -2048), -2048, -2048),
    (command(Action.DISCHARGE, 1500), 1500, 1500),
    (command(Action.POWER, -2000), -2000, -2000),
    (command(Action.POWER, 1500), 1500, 1500),
    (command(Action.WINDOW, min_battery_w=-700, max_battery_w=300), 300, -700),
    (command(Action.WINDOW, min_battery_w=-2000, max_battery_w=-500), -500, -1000),
    (command(Action.WINDOW, min_battery_w=500, max_battery_w=2000), 1200, 500),
]
SUN_GOES_TO_THE_BATTERY_FIRST = ("goodwe", "growatt")


async def send(bench, order, owner):
    await bench.driver.write(bench.driver.command_writes(order, owner))


@pytest.mark.parametrize("make", COMMANDED)
@in_virtual_time
async def test_every_command_has_its_effect_whichever_came_before(make, tmp_path):
    async with Bench(make, tmp_path).connected() as bench:
        factory, able = dict(bench.make.settings), bench.driver.capabilities
        owner = json.loads(json.dumps(await bench.driver.read_settings()))
        await bench.values()
        effects = [effect for effect in EFFECTS if effect[0].action in able.actions]
        for (before, *_), (order, night_w, day_w) in itertools.product(effects, repeat=2):
            if order.action is Action.CHARGE and not able.sets_rate:
                night_w = day_w = -5000
            if order.action is Action.HOLD and make in SUN_GOES_TO_THE_BATTERY_FIRST:
                day_w = -2200
            await send(bench, before, owner)
            for pv_w, battery_w in [(0.0, night_w), (2200.0, day_w)]:
                bench.settle(pv_w=pv_w)
                await bench.values()
                await send(bench, order, owner)
                assert bench.settle() == pytest.approx(battery_w, abs=10), (before.action, order)
        await bench.driver.write(bench.driver.release_writes(owner))
        stored = [name for name, setting in bench.make.map.items() if setting.is_flash]
        assert [bench.make.settings[name] for name in stored] == [factory[name] for name in stored]


@pytest.mark.parametrize("make", [make for make in COMMANDED if make != "growatt"])  # which sets no power
@in_virtual_time
async def test_no_write_of_a_reversal_forces_more_power_than_was_asked_for(make, tmp_path):
    async with Bench(make, tmp_path).connected() as bench:
        owner, able = await bench.driver.read_settings(), bench.driver.capabilities.actions
        bench.settle(pv_w=0.0)
        await bench.values()
        orders = [order for order, *_ in EFFECTS if order.action in able and order.battery_w] * 2
        for writes in (bench.driver.command_writes(order, owner) for order in orders):
            for write in writes:
                await bench.driver.write([write])
                assert abs(bench.settle()) <= 2048, write


@pytest.mark.parametrize("make", COMMANDED)
@in_virtual_time
async def test_profile_and_twin_agree_on_which_writes_wear_flash(make, tmp_path):
    async with Bench(make, tmp_path).connected() as bench:
        owner = await bench.driver.read_settings()
        for action in bench.driver.capabilities.actions:
            writes, before = bench.driver.command_writes(command(action), owner), bench.make.flash_writes
            await bench.driver.write(writes)
            assert bench.make.flash_writes - before == sum(write.flash for write in writes)


@pytest.mark.parametrize("wrong", [Write("ems_mode", 13), Write("work_mode", 1), Write("ems_power", [1, 2])])
@in_virtual_time
async def test_nothing_is_sent_if_one_write_is_outside_the_profile(wrong, tmp_path):
    async with Bench("goodwe", tmp_path).connected() as bench:
        with pytest.raises(DeviceError, match="does not allow"):
            await bench.driver.write([Write("ems_mode", 8), wrong])
        assert not bench.make.writes


@in_virtual_time
async def test_a_power_beyond_the_registers_range_is_cut_and_does_not_wrap(tmp_path):
    async with Bench("marstek", tmp_path).connected() as bench:
        await send(bench, command(Action.CHARGE, -70_000), {})
        assert bench.make.settings["charge_power"] == 2500


@in_virtual_time
async def test_a_setting_that_the_profile_does_not_expect_stops_everything(tmp_path):
    async with Bench("huawei", tmp_path).connected() as bench:
        bench.make.settings["grid_charging"] = 7
        with pytest.raises(DeviceError, match=r"register 47087 \(grid_charging\) holds 7"):
            await bench.driver.read_settings()


@in_virtual_time
async def test_a_write_that_is_acknowledged_and_dropped_is_an_error(tmp_path):
    async with Bench("goodwe", tmp_path, {"twin.device.drops_pct": 100}).connected() as bench:
        with pytest.raises(DeviceError, match=r"47511 .* does not keep the value 8"):
            await send(bench, command(Action.IDLE), {})


@in_virtual_time
async def test_a_refused_write_names_the_register_and_stops_before_the_trigger(tmp_path):
    async with Bench("huawei", tmp_path).connected() as bench:
        with pytest.raises(DeviceError, match="refuses 9000 in register 47247"):
            await send(bench, command(Action.CHARGE, -9000), {})
        assert "force" not in bench.make.writes


@pytest.mark.parametrize("make", ["huawei", "sigenergy"])
@in_virtual_time
async def test_an_owners_limit_that_the_device_will_not_take_back_becomes_its_rating(make, tmp_path):
    async with Bench(make, tmp_path).connected() as bench:
        bench.make.settings["discharge_limit"] = 9000
        bench.make.map["discharge_limit"] = bench.make.map["discharge_limit"]._replace(allowed=range(5001))
        owner = await bench.driver.read_settings()
        await send(bench, command(Action.HOLD), owner)
        await bench.driver.write(bench.driver.release_writes(owner))
        assert bench.make.settings["discharge_limit"] == 5000
        assert await bench.driver.holds(Write("discharge_limit", 9000))


@pytest.mark.parametrize("make", COMMANDED)
@in_virtual_time
async def test_a_hand_back_with_nothing_saved_changes_no_stored_setting(make, tmp_path):
    async with Bench(make, tmp_path).connected() as bench:
        stored = {name: 0 for name, setting in bench.make.map.items() if setting.is_flash}
        bench.make.settings |= stored
        await bench.driver.write(bench.driver.release_writes({}))
        assert bench.make.flash_writes == 0
        assert {name: bench.make.settings[name] for name in stored} == stored


@in_virtual_time
async def test_a_hand_back_goes_on_past_a_setting_that_is_refused(tmp_path):
    async with Bench("deye_3p", tmp_path).connected() as bench:
        owner = await bench.driver.read_settings()
        await send(bench, command(Action.HOLD), owner)
        bench.make.map["soc_0"] = bench.make.map["soc_0"]._replace(allowed=())
        with pytest.raises(DeviceError, match="register 166"):
            await bench.driver.write(bench.driver.release_writes(owner))
        assert bench.settle() == 800


@pytest.mark.parametrize("action", [Action.NORMAL, Action.HOLD, Action.NO_CHARGE])
@in_virtual_time
async def test_a_sungrow_is_told_to_stop_before_it_leaves_its_forced_mode(action, tmp_path):
    async with Bench("sungrow", tmp_path).connected() as bench:
        owner = await bench.driver.read_settings()
        await send(bench, command(Action.CHARGE, -2000), owner)
        for write in bench.driver.command_writes(command(action), owner):
            await bench.driver.write([write])
            assert bench.make.settings["mode"] == 3 or bench.make.settings["direction"] == 0xCC


@in_virtual_time
async def test_a_marstek_that_shows_its_owners_work_mode_is_handed_back_all_the_same(tmp_path):
    async with Bench("marstek_v3", tmp_path).connected() as bench:
        writer = Writer(bench.driver, Journal(None, 48))
        await writer.take_over()
        await writer.command(command(Action.IDLE))
        await writer.release()
        assert bench.settle() == 800


@in_virtual_time
async def test_a_lost_reply_costs_no_second_flash_write(tmp_path):
    async with Bench("goodwe", tmp_path).connected() as bench:
        bench.make.loses_every, bench.make.requests = 50, 49
        await send(bench, command(Action.IDLE), {})
        assert (bench.make.settings["mode"], bench.make.flash_writes) == (8, 1)


@in_virtual_time
async def test_settings_that_look_like_a_forgotten_hold_are_pointed_out(tmp_path):
    async with Bench("deye_3p", tmp_path).connected() as bench:
        await bench.driver.read_settings()
        assert bench.transport.notes() == []
        bench.make.settings["discharge_current"] = 0
        await bench.driver.read_settings()
        assert "already set to 'hold' (register 109" in bench.transport.notes()[0]


@pytest.mark.parametrize("make", ["goodwe", "huawei"])
@in_virtual_time
async def test_curtailing_limits_export_and_is_undone(make, tmp_path):
    async with Bench(make, tmp_path, CURTAILABLE).connected() as bench:
        factory, owner = dict(bench.make.settings), await bench.driver.read_settings()
        for limit_w, grid_w in [(300, -300), (None, -2800), (0, 0)]:
            await send(bench, command(Action.NORMAL, export_limit_w=limit_w), owner)
            bench.settle(pv_w=9000.0)
            assert bench.site.state.grid_w == pytest.approx(grid_w)
        await bench.driver.write(bench.driver.release_writes(owner))
        assert bench.make.settings == factory


@pytest.mark.parametrize(
    ("make", "installers"),
    [("goodwe", {"export_limit_on": 1, "export_limit": 0}), ("huawei", {"export_mode": 5})],
)
@in_virtual_time
async def test_an_installers_export_limit_is_never_loosened(make, installers, tmp_path):
    async with Bench(make, tmp_path, CURTAILABLE).connected() as bench:
        bench.make.settings |= installers
        await send(bench, command(Action.NORMAL, export_limit_w=2000), await bench.driver.read_settings())
        assert bench.make.export_limit_w() == 0


@in_virtual_time
async def test_export_settings_are_left_alone_unless_the_site_may_curtail(tmp_path):
    async with Bench("goodwe", tmp_path).connected() as bench:
        assert not bench.driver.capabilities.curtails
        assert set(await bench.driver.read_settings()) == {"ems_mode", "ems_power"}
