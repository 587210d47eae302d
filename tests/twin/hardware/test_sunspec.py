"""The SunSpec face, seen through pysunspec2."""

import asyncio
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sunspec2.modbus.modbus import ModbusClientException

from controller.errors import UserError
from tests.support.sunspec import FACTORY_SETTINGS, Inverter, scanned
from twin.hardware.makes.server import Refusal, answer
from twin.hardware.sunspec import Quirks, serve_sunspec
from twin.hardware.sunspec_map import Setting
from twin.hardware.sunspec_server import HoldingRegisters

STORAGE = 40343


def implemented(group):
    points = group.points.items()
    return {name: point.cvalue for name, point in points if point.value and not name.endswith("_SF")}


@pytest.mark.parametrize(
    ("floats", "ac", "meter_id", "at"), [(False, 103, 203, 40343), (True, 113, 213, 40353)]
)
async def test_pysunspec2_reads_the_site(tmp_path, floats, ac, meter_id, at):
    twin = Inverter(tmp_path, quirks=Quirks(floats=floats))
    twin.settings |= {Setting.MODE: 3, Setting.OUT_RATE: 4000, Setting.IN_RATE: -4000}
    twin.advance()
    async with twin.listening():
        device, meter = await scanned(twin.config.bridge.port), await scanned(twin.config.bridge.port, 200)

    lengths = [(model.model_id, model.model_len) for model in device.model_list]
    assert lengths[:2] == [(1, 65), (ac, 60 if floats else 50)]
    assert lengths[2:] == [(120, 26), (121, 30), (122, 44), (123, 24), (160, 88), (124, 24)]
    assert device.models[124][0].model_addr == at
    assert implemented(device.models[ac][0]) == {"ID": ac, "L": lengths[1][1], "W": 2400, "Hz": 50, "St": 4}
    assert implemented(device.models[124][0]) == {
        **{"ID": 124, "L": 24, "WChaMax": 5000, "StorCtl_Mod": 3, "ChaState": 49.99, "ChaSt": 3},
        **{"OutWRte": 40, "InWRte": -40},
    }
    for unused in (121, 122, 123):
        assert implemented(device.models[unused][0]).keys() == {"ID", "L"}
    modules = {module.IDStr.value: module.DCW.cvalue for module in device.models[160][0].module}
    assert modules == {"MPPT 1": 200, "MPPT 2": 200, "StCha 3": 0, "StDisCha 4": 2000}
    assert implemented(meter.models[meter_id][0]) == {
        **{"ID": meter_id, "L": 124 if floats else 105, "Hz": 50, "W": -1200},
        **{"WphA": -400, "WphB": -400, "WphC": -400},
    }


async def test_pysunspec2_commands_the_battery_and_is_refused_an_empty_window(tmp_path):
    twin = Inverter(tmp_path)
    async with twin.listening():
        storage = (await scanned(twin.config.bridge.port)).models[124][0]
        storage.OutWRte.cvalue, storage.InWRte.cvalue, storage.ChaGriSet.value = -30, 30, 1
        storage.StorCtl_Mod.value = 3
        await asyncio.to_thread(storage.write)
        assert twin.advance() == -1500

        storage.InWRte.cvalue = 20
        with pytest.raises(ModbusClientException, match="3"):
            await asyncio.to_thread(storage.write)
        assert twin.advance() == -1500


@pytest.mark.parametrize(
    ("mode", "out", "into", "grid_charging", "pv_w", "battery_w"),
    [
        (0, 0, 0, 0, 400, 800),  # automatic, whatever the rates
        (2, 0, 100, 0, 400, 0),  # no discharge
        (2, 0, 100, 0, 2000, -800),
        (1, 100, 0, 0, 2000, 0),  # no charge
        (3, -20, 20, 1, 400, -1000),
        (3, -20, 20, 0, 1500, -300),  # from PV only
        (2, -20, 100, 1, 4200, -3000),  # at least 1 kW
        (1, 100, -10, 0, 400, 800),  # at least 500 W
        (1, 100, -50, 0, 400, 2500),
    ],
)
def test_the_rates_are_a_window(tmp_path, mode, out, into, grid_charging, pv_w, battery_w):
    twin = Inverter(tmp_path, pv_w=pv_w)
    twin.settings = dict(zip(Setting, (mode, 100 * out, 100 * into, 0, grid_charging), strict=True))
    assert twin.advance() == battery_w


@pytest.mark.parametrize(("into_pct", "battery_w"), [(100, -3500), (20, -1000), (0, 0)])
def test_an_open_window_takes_the_sun_that_the_inverter_throttles(tmp_path, into_pct, battery_w):
    twin = Inverter(tmp_path, {"grid.export_limit_kw": 0, "battery.shared_inverter_kw": 6}, pv_w=4700)
    twin.settings = dict(zip(Setting, (3, 0, 100 * into_pct, 0, 0), strict=True))
    assert twin.advance() == pytest.approx(battery_w)
    assert (twin.site.gauges.pv_w, twin.site.gauges.grid_w) == pytest.approx((1200 - battery_w, 0))


@pytest.mark.parametrize(
    ("revert_s", "polled", "reads_count", "stays"),
    [(0, False, True, True), (5, False, True, False), (5, True, True, True), (5, True, False, False)],
)
def test_the_revert_timer(tmp_path, revert_s, polled, reads_count, stays):
    twin = Inverter(tmp_path, quirks=Quirks(reads_restart_timer=reads_count))
    twin.write(1, STORAGE + 12, [0, 0, 0, revert_s])
    twin.write(1, STORAGE + 5, [3])
    powers_w = []
    for _ in range(7):
        powers_w.append(twin.advance())
        if polled:
            twin.read(1, STORAGE, 2)
    assert powers_w == [0] * 5 + [0 if stays else 800] * 2
    assert twin.settings[Setting.REVERT_S] == revert_s


def test_read_only_registers_drop_a_write_silently(tmp_path):
    twin = Inverter(tmp_path)
    before = twin.read(1, STORAGE, 26)
    twin.write(1, STORAGE + 8, [1])
    assert twin.read(1, STORAGE, 26) == before
    with pytest.raises(Refusal):
        twin.write(1, STORAGE + 5, [4])
    assert twin.values == FACTORY_SETTINGS


def test_any_request_gets_an_answer(tmp_path):
    twin = Inverter(tmp_path)
    near_storage = st.builds(
        lambda function, offset, rest: bytes([function]) + (STORAGE + offset).to_bytes(2) + rest,
        st.sampled_from([3, 6, 16]),
        st.integers(-400, 40),
        st.binary(max_size=9),
    )

    @given(st.sampled_from([1, 200, 7]), st.binary(min_size=1, max_size=253) | near_storage)
    def check(unit_id, request):
        assert answer(HoldingRegisters(twin), unit_id, request)[0] & 0x7F == request[0] & 0x7F

    check()


async def test_serving_says_what_is_wrong(tmp_path):
    twin = Inverter(tmp_path)
    with pytest.raises(UserError, match="no lock-step"):
        await serve_sunspec(twin.site, math.inf, asyncio.Event())
    async with twin.listening():
        with pytest.raises(UserError, match=r"already in use; choose another port"):
            await serve_sunspec(twin.site, 1, asyncio.Event())
