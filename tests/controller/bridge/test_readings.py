"""Discovery and decoding, against real dumps and pysunspec2."""

import json
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sunspec2.device import Model as ReferenceModel

from controller.bridge import models
from controller.bridge.device import SunSpecDevice
from controller.bridge.modbus import Modbus, ModbusFault, Refused
from controller.bridge.models import MARKER, Block, NotSunSpec, discover, read_block
from controller.bridge.readings import Blocks, ac_side, decode
from controller.bridge.storage import obstacle
from controller.config.bridge import Bridge
from controller.control.snapshot import Snapshot
from tests.support.sunspec import Clock, Dump, Inverter, Wire, scanned
from twin.hardware.ports import free_port
from twin.hardware.sunspec import Quirks
from twin.hardware.sunspec_map import Setting
from twin.hardware.sunspec_server import Refusal, modbus_server

SETTINGS = Bridge(host="127.0.0.1")


def found(device, settings=SETTINGS, clock=None):
    return SunSpecDevice.find(Wire(device), settings, clock or Clock())


def encoded(number, **points):
    """A model's registers as pysunspec2 encodes them."""
    model = ReferenceModel(number, data=points)
    data = model.get_mb()
    return [number, len(data) // 2 - 2, *struct.unpack(f">{len(data) // 2}H", data)[2:]]


@pytest.mark.parametrize(
    ("name", "ac_id", "power_w"),
    [
        ("sma_sunnyboy36_day", 101, 3680),
        ("sma_sunnyboy36_night", 101, None),
        ("fimer_pvs", 103, 141_380),
        ("emulated_der_7xx", 701, 9800),
    ],
)
async def test_complete_dumps_read_as_pysunspec2_reads_them(shared, name, ac_id, power_w):
    port = free_port()
    async with modbus_server(Dump.captured(shared, name), port):
        reference, modbus = await scanned(port), Modbus("127.0.0.1", port, timeout_s=30)
        await modbus.connect()
        device = await SunSpecDevice.find(modbus, SETTINGS, Clock())
        readings = await device.poll()
        ac = ac_side(await read_block(modbus, models.first(device.chain, ac_id)))
        modbus.close()

    chain = [(1, model.model_id, model.model_addr, model.model_len) for model in reference.model_list]
    # pysunspec2 does not list the two vendor models at the end of the Fimer's chain.
    assert device.chain[: -2 if name == "fimer_pvs" else None] == chain
    common, inverter = reference.common[0], reference.models[ac_id][0]
    assert device.identity == (common.Mn.value, common.Md.value, common.SN.value)
    assert ac == (inverter.W.cvalue, inverter.Hz.cvalue)
    assert ac.power_w == power_w
    if ac_id == 701:
        assert readings.soc_pct == reference.models[713][0].SoC.cvalue
        ports = reference.models[714][0].Prt
        assert [port.PrtTyp.value for port in ports] == [0, 0]  # both PV
        assert (readings.pv_w, readings.battery_w) == (sum(port.DCW.cvalue for port in ports), None)
    else:
        strings_w = [m.DCW.cvalue for m in reference.models[160][0].module if m.DCW.cvalue is not None]
        assert readings.pv_w == (pytest.approx(sum(strings_w)) if strings_w else None)
        assert readings.missing == ["soc_pct", "grid_w", "battery_w"]
    assert readings.grid_available is (None if power_w is None else True)
    assert obstacle(device.storage_block, 60)  # the SMA lists model 124 and has no battery


async def test_a_solaredge_chain_with_a_short_first_model_and_no_end(shared):
    dump = Dump.captured(shared, "solaredge_se17k")
    dump.holding |= dict.fromkeys(range(40109, 40121), 0)  # the event flags were not recorded
    device = await found(dump)
    assert [(model.id, model.length) for model in device.chain] == [(1, 65), (103, 50)]
    assert device.identity.maker == "SolarEdge"
    assert (await device.poll()).pv_w == 865.0


def test_a_solaredge_meter_is_positive_for_export(shared):
    holding = Dump.captured(shared, "solaredge_se10k_battery_sparse").holding
    inverter, meter = (Block([holding.get(at + i, 0x8000) for i in range(52)]) for at in (40069, 40188))
    assert ac_side(inverter) == (-5008, 49.99)
    assert decode(Blocks(inverter=inverter, meter=meter), meter_is_export_positive=True).grid_w == -3484


def test_a_battery_port():
    ports = [
        {"PrtTyp": 0, "DCW": 90},
        {"PrtTyp": 1, "DCW": -70, "DCV": 350, "DCA": -20},
        {"PrtTyp": 2, "DCW": 5},
    ]
    words = encoded(714, NPrt=3, DCW_SF=1, DCV_SF=0, DCA_SF=-1, Prt=ports)
    readings = decode(Blocks(der_dc=Block(words)), False)
    assert (readings.pv_w, readings.battery_w, readings.voltage_v, readings.current_a) == (900, -700, 350, -2)


def test_a_gen24_battery_module(shared):
    holding = Dump.captured(shared, "fronius_gen24_model160_fragment").holding
    words = [holding.get(40263 + offset, 0) for offset in range(90)]
    assert decode(Blocks(dc_inputs=Block(words)), False).battery_w is None  # half a battery
    words[71:76] = struct.unpack(">5H", b"StDisCha 4")
    readings = decode(Blocks(dc_inputs=Block(words)), False)
    assert (readings.battery_w, readings.voltage_v, readings.current_a) == (-2609.8, 427.23, -6.108)


@pytest.mark.parametrize("floats", [False, True])
@pytest.mark.parametrize(
    ("maker", "shown", "configured"),
    [("Fronius", "import", None), ("WattNode", "export", None), ("Fronius", "export", "export")],
)
async def test_the_twin_reads_in_our_signs(tmp_path, floats, maker, shown, configured):
    twin = Inverter(tmp_path, quirks=Quirks(floats=floats, meter_maker=maker, meter_sign=shown))
    twin.settings = dict(zip(Setting, (3, -4000, 4000, 0, 1), strict=True))
    twin.advance()
    device = await found(twin, Bridge(host="127.0.0.1", meter_sign=configured))
    readings = await device.poll()
    assert readings[:9] == pytest.approx((50.01, 2800, -2000, 400, 51.2, -39.06, 5000, 5000, True), 1e-3)
    assert readings.grid_l1_w + readings.grid_l2_w + readings.grid_l3_w == pytest.approx(2800, 1e-3)
    assert device.meter_problem is None


async def test_a_meter_is_sought_again_and_its_sign_is_never_guessed(tmp_path):
    twin, clock = Inverter(tmp_path, quirks=Quirks(has_meter=False, meter_maker="Acme")), Clock()
    device = await found(twin, clock=clock)
    assert (await device.poll()).missing == ["grid_w"]
    assert "meter_unit_id" in device.meter_problem
    twin.quirks.has_meter, clock.now_s = True, 31
    assert (await device.poll()).grid_w == 800
    assert "meter_sign" in device.meter_problem


@pytest.mark.parametrize("base", [0, 40000, 50000])
async def test_a_battery_model_and_a_meter_in_one_chain(base):
    pack = {"SoC": 615, "SoC_SF": -1, "W": -25, "W_SF": 2, "V": 500, "V_SF": -1, "A": -50, "A_SF": 0}
    pack |= {"AChaMax": 60, "ADisChaMax": 0, "AMax_SF": 0, "WChaRteMax": 4, "WChaDisChaMax_SF": 3}
    words = MARKER + encoded(1, Mn="Fronius") + [64999, 3, 1, 2, 3] + encoded(802, **pack)
    words += encoded(1, Mn="SolarEdge") + encoded(201, W=-310, W_SF=1, Hz=60, Hz_SF=0) + [0xFFFF, 0]
    device = await found(Dump.of(words, base))
    assert (await device.poll())[:9] == (61.5, 3100, -2500, None, 50, -50, 3000, 0, True)


@pytest.mark.parametrize(
    ("meter_hz", "inverter_hz", "available"),
    [
        (50, 50, True),
        (59.9, 60.1, True),
        (51.4, 0, True),  # asleep
        (None, 0, None),
        (0, 50, False),
        (None, 53, False),
        (53, 53, False),
    ],
)
def test_grid_loss_shows_in_the_frequency(meter_hz, inverter_hz, available):
    blocks = Blocks(inverter=Block(encoded(113, Hz=inverter_hz)), meter=Block(encoded(213, Hz=meter_hz)))
    readings = decode(blocks, False)
    assert readings.grid_available is available
    assert readings.grid_w == (0 if available is False else None)


@pytest.mark.parametrize(("raw", "factor"), [(0xFFFF, 0), (50, 0x8000), (50, 300), (101, 0)])
def test_a_sentinel_or_nonsense_is_unknown_and_never_zero(raw, factor):
    words = encoded(124)
    words[8], words[22] = raw, factor
    assert decode(Blocks(storage=Block(words)), False).soc_pct is None


async def test_a_long_model_whose_scale_changes_between_requests_is_not_used(shared):
    class Rescaling(Dump):
        def read(self, unit_id, address, count):
            self.holding[model.address + 4] += 1
            return super().read(unit_id, address, count)

    model = models.first(await discover(Wire(Dump.captured(shared, "fimer_pvs")), 1), 160)
    assert await read_block(Wire(Rescaling.captured(shared, "fimer_pvs")), model) == Block()


async def test_a_chain_that_breaks_off_is_not_taken_for_the_whole(tmp_path):
    class Failing(Inverter):
        def read(self, unit_id, address, count):
            if address == 40343:
                raise Refusal(4)
            return super().read(unit_id, address, count)

    with pytest.raises(Refused, match="device failure"):
        await found(Failing(tmp_path))
    with pytest.raises(NotSunSpec):
        await found(Dump.of([1, 2, 3]))


WORD = st.sampled_from([0, 1, 100, 0x7F80, 0x7FC0, 0x8000, 0xFFFE, 0xFFFF]) | st.integers(0, 0xFFFF)
MODEL = st.builds(
    lambda number, pattern, length, lie: [
        number,
        length if lie is None else lie,
        *(pattern * length)[:length],
    ],
    st.sampled_from([1, 103, 113, 124, 160, 203, 213, 701, 713, 714, 802]),
    st.lists(WORD, min_size=1, max_size=13),
    st.sampled_from([0, 1, 9, 24, 65, 130, 260]),
    st.sampled_from([None] * 9 + [0, 0xFFFF]),
)


@given(st.lists(MODEL, max_size=8), st.booleans())
async def test_any_registers_give_a_valid_measurement_or_a_fault(chain, is_export):
    settings = Bridge(host="127.0.0.1", meter_sign="export" if is_export else "import")
    try:
        device = await found(Dump.of(MARKER + [word for model in chain for word in model]), settings)
        readings = await device.poll()
    except ModbusFault:
        return
    obstacle(device.storage_block, 60)
    assert str(device.identity).isprintable()
    payload = readings._asdict() | dict.fromkeys(readings.missing, 0.0) | {"time": 0}
    Snapshot.model_validate_json(json.dumps(payload, allow_nan=False))


async def test_an_endless_chain_ends():
    assert len(await discover(Wire(Dump.of(MARKER + [7, 0] * 5000)), 1)) == models.MAX_MODELS


@pytest.mark.parametrize("lost", [Block(), Block(encoded(802, V=500, V_SF=-1))], ids=["refused", "blank"])
def test_a_bms_limit_that_is_lost_is_not_replaced_by_the_rating(lost):
    blocks, given = Blocks(storage=Block(encoded(124, WChaMax=5000, WChaMax_SF=0))), set()
    pack = Block(encoded(802, AChaMax=0, ADisChaMax=20, AMax_SF=0, V=500, V_SF=-1))
    limits_w = [decode(blocks._replace(battery=block), False, given)[6:8] for block in (lost, pack, lost)]
    assert limits_w == [(5000, 5000), (0, 1000), (None, None)]


def test_a_bms_that_allows_no_current_needs_no_voltage_to_be_obeyed():
    storage, pack = encoded(124, WChaMax=5000, WChaMax_SF=0), encoded(802, AChaMax=0, AMax_SF=0)
    assert decode(Blocks(storage=Block(storage), battery=Block(pack)), False).max_charge_w == 0
