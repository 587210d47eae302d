"""Polling a make: values, batches, codes for no value, and lines that fail."""

import asyncio
from itertools import pairwise, permutations

import pytest

from controller.config.loading import changed
from controller.devices.modbus.profile import shipped_paths
from tests.support.makes import Bench, transport_of
from tests.support.virtual_time import in_virtual_time, now_s
from twin.hardware.makes.face import MAKES
from twin.hardware.makes.make import F32, I16, I32, U16, U32
from twin.hardware.makes.server import Refusal


def showing(make, shown):
    readings = make.readings
    make.readings = lambda gauges: {**readings(gauges), **shown}


def test_the_twin_can_be_every_shipped_make():
    assert set(MAKES) == set(shipped_paths())


@pytest.mark.parametrize("make", MAKES)
@in_virtual_time
async def test_a_poll_takes_few_requests(make, tmp_path):
    async with Bench(make, tmp_path).connected() as bench:
        await bench.values()
        before = bench.make.requests
        await bench.values()
        assert bench.make.requests - before <= 6


@pytest.mark.parametrize(
    ("make", "shown", "signal"),
    [
        ("sma", {30845: (U32, 0xFFFF_FFFF)}, "soc_pct"),
        ("sma", {30865: (I32, -0x8000_0000)}, "grid_w"),
        ("sungrow", {13009: (I32, 0x7FFF_FFFF)}, "grid_w"),
        ("huawei", {37765: (I32, 0x7FFF_FFFF)}, "battery_w"),
        ("solaredge", {40206: (I16, -0x8000)}, "grid_w"),
        ("solaredge", {40210: (I16, -0x8000)}, "grid_w"),
        ("solaredge", {0xE174: (F32, float("nan"))}, "battery_w"),
        ("solaredge", {0xE184: (F32, -3.4e38)}, "soc_pct"),
    ],
)
@in_virtual_time
async def test_a_code_for_no_value_is_missing_and_not_a_number(make, shown, signal, tmp_path):
    async with Bench(make, tmp_path).connected() as bench:
        showing(bench.make, shown)
        values = await bench.values()
        assert values[signal] is None
        assert "no value" in bench.transport.tracks[signal].problem(now_s())
        assert values["temp_c"] == 20


@in_virtual_time
async def test_strings_without_a_value_at_night_make_no_power(tmp_path):
    async with Bench("sma", tmp_path).connected() as bench:
        bench.settle(pv_w=0.0)
        assert (await bench.values())["pv_w"] == 0


@in_virtual_time
async def test_registers_of_another_sunspec_model_are_not_taken_for_the_meter(tmp_path):
    async with Bench("solaredge", tmp_path).connected() as bench:
        showing(bench.make, {40188: (U16, 160)})
        assert (await bench.values())["grid_w"] is None


@pytest.mark.parametrize(("make", "profile"), [*permutations(["deye_1p", "deye_3p", "deye_3p_hv"], 2)])
@in_virtual_time
async def test_the_profile_of_another_deye_gives_no_soc_and_so_commands_nothing(make, profile, tmp_path):
    """The low-voltage profile would ask a high-voltage battery for ten times the power, and not see it."""
    async with Bench(make, tmp_path).connected() as bench:
        bench.transport = transport_of(changed(bench.config, {"device.profiles": [profile]}))
        assert (await bench.values())["soc_pct"] is None
        assert "another model" in bench.transport.tracks["soc_pct"].problem(now_s())


@in_virtual_time
async def test_a_limit_of_zero_counts_once_the_register_has_proved_to_be_in_use(tmp_path):
    async with Bench("deye_3p", tmp_path).connected() as bench:
        seen = []
        for limit_a in (0, 90, 0):
            showing(bench.make, {212: (U16, limit_a)})
            seen.append((await bench.values())["max_charge_a"])
        assert seen == [None, 90, 0]


@in_virtual_time
async def test_old_sungrow_firmware_gives_battery_power_from_its_size_and_direction(tmp_path):
    async with Bench("sungrow", tmp_path).connected() as bench:
        bench.make.has_signed_battery_power = False
        for pv_w, battery_w in [(400.0, 800), (3200.0, -2000)]:
            bench.settle(pv_w=pv_w)
            assert (await bench.values())["battery_w"] == battery_w


@in_virtual_time
async def test_a_device_that_refuses_gaps_is_read_around_them_from_then_on(tmp_path):
    async with Bench("goodwe", tmp_path).connected() as bench:
        bench.make.blocks = ()
        first, asked = await bench.values(), bench.make.requests
        assert (first["pv_w"], first["soc_pct"]) == (400, 50)
        assert await bench.values() == first
        assert bench.make.requests - asked < asked


@in_virtual_time
async def test_a_reading_that_is_refused_for_a_while_comes_back_at_the_next_poll(tmp_path):
    async with Bench("kostal", tmp_path).connected() as bench:
        read = bench.make.read

        def asleep(unit, function, address, count):
            if address == 514:
                raise Refusal(4)
            return read(unit, function, address, count)

        bench.make.read = asleep
        assert (await bench.values())["soc_pct"] is None
        bench.make.read = read
        assert (await bench.values())["soc_pct"] == 50


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@in_virtual_time
async def test_a_dongle_that_loses_every_third_reply_is_still_read(framing, tmp_path):
    async with Bench("goodwe", tmp_path, {"device.modbus.framing": framing}).connected() as bench:
        bench.make.loses_every = 3
        for load_w in range(500, 1500, 100):
            bench.settle(load_w=float(load_w))
            assert (await bench.values())["battery_w"] == load_w - 400
        assert bench.transport.line.connections == 1


@in_virtual_time
async def test_a_late_rtu_reply_is_not_taken_for_the_answer_to_another_request(tmp_path):
    """Kostal's SoC and battery power are both one register long, so their replies look alike."""
    bench = Bench("kostal", tmp_path, {"device.modbus.framing": "rtu"})
    delays_s = iter([0.2, 4.0])

    async def slow_bus(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", bench.config.device.modbus.port)
        while request := await reader.read(100):
            far_writer.write(request)
            reply = await far_reader.read(100)
            await asyncio.sleep(next(delays_s, 0.2))
            writer.write(reply)

    async with bench.connected(), await asyncio.start_server(slow_bus, "127.0.0.1", 0) as adapter:
        port = adapter.sockets[0].getsockname()[1]
        bench.transport = transport_of(changed(bench.config, {"device.modbus.port": port}))
        bench.settle()
        values = await bench.values()
        assert (values["battery_w"], values["pv_w"]) == (800, 400)
        bench.transport.line.close()


async def test_rtu_on_a_serial_port_reads_and_writes(tmp_path):
    line = {"serial_port": str(tmp_path / "rs485"), "pause_s": 0, "timeout_s": 30}
    async with Bench("deye_1p", tmp_path, {"device.modbus": line}).connected() as bench:
        bench.settle()
        assert (await bench.values())["battery_w"] == 800
        owner = await bench.driver.read_settings()
        await bench.driver.write(bench.driver.release_writes(owner | {"slot_soc": [60] * 6}))
        assert bench.make.settings["soc_5"] == 60


@in_virtual_time
async def test_requests_keep_the_makes_pace(tmp_path):
    async with Bench("huawei", tmp_path).connected() as bench:
        times_s = []
        bench.make.loses_reply = lambda: times_s.append(now_s())
        await asyncio.gather(bench.values(), bench.driver.read_settings())
        assert times_s[0] >= 1
        assert min(after - before for before, after in pairwise(times_s)) >= 0.0999


@in_virtual_time
async def test_a_device_that_takes_one_client_is_read_once_the_other_has_left(tmp_path):
    async with Bench("huawei", tmp_path).connected() as bench:
        _, other = await asyncio.open_connection("127.0.0.1", bench.config.device.modbus.port)
        assert (await bench.values())["soc_pct"] is None
        assert "other program" in bench.transport.problem()
        other.close()
        assert (await bench.values())["soc_pct"] == 50
        assert bench.transport.problem() == ""


@in_virtual_time
async def test_polling_goes_on_after_the_device_was_away_and_says_that_a_write_may_be_lost(tmp_path):
    bench, breaks = Bench("solax", tmp_path), []
    bench.driver.on_break = lambda: breaks.append(now_s())
    soc = bench.transport.tracks["soc_pct"]
    polling = asyncio.create_task(bench.transport.run())
    for expected_breaks in (1, 2):
        await asyncio.sleep(600)
        assert soc.value(now_s()) is None
        async with bench.face.listening():
            await asyncio.sleep(15)
            assert (soc.value(now_s()), len(breaks)) == (50, expected_breaks)
    polling.cancel()


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"device.modbus.unit": 9}, "reaches no unit 9; check device.modbus.unit"),
        ({"device.modbus.framing": "rtu"}, "check device.modbus.unit and framing"),
        ({"device.profiles": ["sma"], "device.modbus.unit": 247}, "has none of the registers of sma"),
        ({"device.modbus": {"serial_port": "/dev/no-such-adapter"}}, "there is no /dev/no-such-adapter"),
    ],
)
@in_virtual_time
async def test_a_wrong_setting_is_named_in_one_line(wrong, words, tmp_path):
    async with Bench("goodwe", tmp_path).connected() as bench:
        bench.transport = transport_of(changed(bench.config, wrong))
        await bench.values()
        (line,) = bench.transport.problem().splitlines()
        assert words in line


@in_virtual_time
async def test_a_closed_port_is_named(tmp_path):
    bench = Bench("goodwe", tmp_path)
    await bench.values()
    assert f"cannot connect to 127.0.0.1:{bench.config.device.modbus.port}" in bench.transport.problem()
