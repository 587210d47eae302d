"""The registers of a hybrid inverter and its meter, laid out like a Fronius GEN24's.

Nothing here comes from the bridge, so that a wrong offset in one cannot hide in the other.
"""

import struct
from collections.abc import Mapping, Sequence
from enum import IntEnum

from twin.hardware.gauges import Gauges

BASE = 40000
MARKER = [0x5375, 0x6E53]
END = [0xFFFF, 0]
GRID_HZ = 50.0
ISLAND_HZ = 53.0  # raised so that other inverters in the house switch off
PV_V = 400.0
RATE_SF = -2
FULL_RATE = 10_000

# What each type holds when it is not implemented: u unsigned, i signed or a scale factor,
# z an accumulator or text, f a float.
_BLANK = {"u": [0xFFFF], "i": [0x8000], "z": [0], "f": [0x7FC0, 0]}
_TYPES = {
    1: "z" * 64 + "u",  # one register short of the standard
    103: "uuuui" + "uuuuuui" + "ii" + "ui" + "iiiiii" + "zzi" + "uiui" + "ii" + "iiiii" + "u" * 14,
    113: "f" * 23 + "u" * 14,
    120: "u" + "uiui" + "iiiii" + "ui" + "iiiii" + "uiuiuiui" + "i",
    121: "uuiuuu" + "iiii" + "u" + "iiii" + "uuuuu" + "i" * 10,
    122: "uuu" + "z" * 24 + "iiui" + "uuuu" + "zzzz" + "uuuui",
    123: "u" * 8 + "i" + "uuuu" + "iii" + "uuuuu" + "iii",
    124: "u" * 10 + "ii" + "uuuu" + "i" * 8,
    160: "iiii" + "uuuu" + ("u" + "z" * 8 + "uuu" + "zz" + "uu" + "i" + "uuu") * 4,
    203: "i" * 36 + ("z" * 16 + "i") * 2 + "z" * 32 + "i" + "uu",
    213: "f" * 61 + "uu",
}


class Setting(IntEnum):
    """The offsets in model 124 that take a write."""

    MODE = 5
    OUT_RATE = 12
    IN_RATE = 13
    REVERT_S = 15
    GRID_CHARGING = 17


class _Model:
    def __init__(self, number: int) -> None:
        body = [word for kind in _TYPES[number] for word in _BLANK[kind]]
        self.words = [number, len(body), *body]

    def put(self, offset: int, value: int) -> None:
        self.words[offset] = value & 0xFFFF

    def put_text(self, offset: int, text: str) -> None:
        data = text.encode() + b"\0" * (len(text) % 2)
        self.words[offset : offset + len(data) // 2] = struct.unpack(f">{len(data) // 2}H", data)

    def put_float(self, offset: int, value: float) -> None:
        self.words[offset : offset + 2] = struct.unpack(">HH", struct.pack(">f", value))

    def put_scaled(self, sf_offset: int, values: Mapping[int, float], most: int = 0x7FFF) -> None:
        """With the finest scale factor that fits, so that it changes while running, as on a GEN24."""
        largest = max(abs(value) for value in values.values())
        exponent = next(exponent for exponent in range(-2, 11) if largest / 10.0**exponent <= most)
        self.put(sf_offset, exponent)
        for offset, value in values.items():
            self.put(offset, round(value / 10.0**exponent))


def _chain(*models: _Model) -> list[int]:
    return MARKER + [word for model in models for word in model.words] + END


def _common(maker: str, product: str, serial: str, unit_id: int) -> _Model:
    model = _Model(1)
    model.put_text(2, maker)
    model.put_text(18, product)
    model.put_text(50, serial)
    model.put(66, unit_id)
    return model


def storage_address(floats: bool) -> int:
    return 40353 if floats else 40343


def inverter_registers(
    gauges: Gauges, settings: Mapping[Setting, int], rated_w: float, unit_id: int, floats: bool
) -> list[int]:
    nameplate = _Model(120)
    nameplate.put(2, 82)  # PV with storage
    return _chain(
        _common("Fronius", "Cellward twin", "TWIN-1", unit_id),
        _inverter(gauges, floats),
        nameplate,
        _Model(121),
        _Model(122),
        _Model(123),
        _dc_inputs(gauges),
        _storage(gauges, settings, rated_w),
    )


def meter_registers(
    flows_w: Sequence[float], grid_available: bool, maker: str, unit_id: int, floats: bool
) -> list[int]:
    """`flows_w` is the total and then each phase."""
    model, frequency_hz = _Model(213 if floats else 203), GRID_HZ if grid_available else 0.0
    if floats:
        model.put_float(26, frequency_hz)
        for offset, power_w in zip((28, 30, 32, 34), flows_w, strict=True):
            model.put_float(offset, power_w)
    else:
        model.put_scaled(17, {16: frequency_hz})
        model.put_scaled(22, dict(enumerate(flows_w, 18)))
    return _chain(_common(maker, "Cellward twin meter", "TWIN-2", unit_id), model)


def _inverter(gauges: Gauges, floats: bool) -> _Model:
    model = _Model(113 if floats else 103)
    power_w, frequency_hz = gauges.pv_w + gauges.battery_w, GRID_HZ if gauges.grid_available else ISLAND_HZ
    if floats:
        model.put_float(22, power_w)
        model.put_float(24, frequency_hz)
    else:
        model.put_scaled(15, {14: power_w})
        model.put_scaled(17, {16: frequency_hz})
    model.put(48 if floats else 38, 4)  # running
    return model


def _dc_inputs(gauges: Gauges) -> _Model:
    """The battery is two modules, one for each direction. The twin shows its AC power in them."""
    modules = {
        "MPPT 1": (PV_V, max(gauges.pv_w, 0.0) / 2),
        "MPPT 2": (PV_V, max(gauges.pv_w, 0.0) / 2),
        "StCha 3": (gauges.voltage_v, max(-gauges.battery_w, 0.0)),
        "StDisCha 4": (gauges.voltage_v, max(gauges.battery_w, 0.0)),
    }
    model = _Model(160)
    model.put(8, len(modules))
    flows = {}
    for index, (name, flow) in enumerate(modules.items()):
        start = 10 + 20 * index
        model.put(start, index + 1)
        model.put_text(start + 1, name)
        flows[start] = flow
    model.put_scaled(2, {at + 9: watts / max(volts, 1.0) for at, (volts, watts) in flows.items()}, 0xFFFE)
    model.put_scaled(3, {at + 10: volts for at, (volts, _) in flows.items()}, 0xFFFE)
    model.put_scaled(4, {at + 11: watts for at, (_, watts) in flows.items()}, 0xFFFE)
    return model


def _storage(gauges: Gauges, settings: Mapping[Setting, int], rated_w: float) -> _Model:
    model = _Model(124)
    model.put_scaled(18, {2: rated_w}, 0xFFFE)
    model.put_scaled(21, {7: gauges.min_soc_pct})
    model.put_scaled(22, {8: gauges.soc_pct})
    model.put(11, 3 if gauges.battery_w > 0 else 4 if gauges.battery_w < 0 else 6)
    model.put(25, RATE_SF)
    for offset, value in settings.items():
        model.put(offset, value)
    return model
