"""From a device's models to a measurement, in Cellward's signs and units."""

from collections.abc import Iterable
from typing import NamedTuple

from controller.bridge import models
from controller.bridge.models import Block
from controller.control.snapshot import MAX_POWER_W

MAINS_HZ = (50.0, 60.0)
# No grid strays this far. A GEN24 runs its island at 53 Hz.
OFF_GRID_HZ = 2.5
RUNNING_ABOVE_HZ = 40.0
PV_PORT, BATTERY_PORT = 0, 1


class Blocks(NamedTuple):
    """One poll. A model that the device does not have is an empty block."""

    inverter: Block = Block()
    storage: Block = Block()  # 124
    dc_inputs: Block = Block()  # 160
    der_storage: Block = Block()  # 713
    der_dc: Block = Block()  # 714
    battery: Block = Block()  # 802
    meter: Block = Block()


class Readings(NamedTuple):
    """The keys of a measurement. What the device does not show is None."""

    soc_pct: float | None
    grid_w: float | None
    battery_w: float | None
    pv_w: float | None
    voltage_v: float | None
    current_a: float | None
    max_charge_w: float | None
    max_discharge_w: float | None
    grid_available: bool | None
    min_soc_pct: float | None = None
    grid_l1_w: float | None = None
    grid_l2_w: float | None = None
    grid_l3_w: float | None = None

    @property
    def missing(self) -> list[str]:
        """What the controller cannot do without."""
        return [name for name in ("soc_pct", "grid_w", "battery_w") if getattr(self, name) is None]


class Ac(NamedTuple):
    power_w: float | None = None
    frequency_hz: float | None = None


class Dc(NamedTuple):
    power_w: float | None = None
    voltage_v: float | None = None
    current_a: float | None = None


def decode(blocks: Blocks, meter_is_export_positive: bool, bms_limits: set[int] | None = None) -> Readings:
    """`bms_limits` gathers the offsets of the BMS's limits that were ever read, from poll to poll."""
    inverter, meter, pack = ac_side(blocks.inverter), ac_side(blocks.meter), blocks.battery
    pv, battery = _dc_inputs(blocks.dc_inputs) if blocks.dc_inputs.words else _dc_ports(blocks.der_dc)
    if not battery:
        battery = [Dc(pack.int16(47, 63), pack.uint16(34, 59), pack.int16(44, 61))]
    soc_pct = _first(blocks.storage.uint16(8, 22), pack.uint16(11, 56), blocks.der_storage.uint16(4, 8))
    battery_w = _total(part.power_w for part in battery)
    voltage_v = _first(*(part.voltage_v or None for part in battery), blocks.storage.uint16(10, 24))
    # On a hybrid, the AC power is PV and battery together.
    is_pv_only = soc_pct is None and battery_w is None and not blocks.storage.unsigned(2)
    pv_w = _first(_total_of_known(part.power_w for part in pv), inverter.power_w if is_pv_only else None)
    grid_available = _grid_available(meter, inverter)
    grid_w = meter.power_w
    if grid_available is False:
        grid_w = grid_w or 0.0  # the meter may have lost its supply with the grid
    if grid_w and meter_is_export_positive:
        grid_w = -grid_w
    sign = -1 if meter_is_export_positive else 1
    l1_w, l2_w, l3_w = (
        _within(_product(w, sign), -MAX_POWER_W, MAX_POWER_W) for w in _phases_w(blocks.meter)
    )
    rated_w = blocks.storage.uint16(2, 18) or None
    given = set() if bms_limits is None else bms_limits

    def limit_w(rating_at: int, current_at: int) -> float | None:
        if (current_a := pack.uint16(current_at, 62)) is not None:
            given.add(current_at)
        elif current_at in given:
            return None  # the rating in its place would open a battery that the BMS may have shut
        return _least(rated_w, pack.uint16(rating_at, 54), current_a and _product(current_a, voltage_v))

    return Readings(
        soc_pct=_within(soc_pct, 0, 100),
        grid_w=_within(grid_w, -MAX_POWER_W, MAX_POWER_W),
        battery_w=_within(battery_w, -MAX_POWER_W, MAX_POWER_W),
        pv_w=_within(pv_w, -MAX_POWER_W, MAX_POWER_W),
        voltage_v=_within(voltage_v, 0, 1e4),
        current_a=_within(_total(part.current_a for part in battery), -1e5, 1e5),
        max_charge_w=limit_w(4, 45),
        max_discharge_w=limit_w(5, 46),
        grid_available=grid_available,
        min_soc_pct=_within(blocks.storage.uint16(7, 21), 0, 100),
        grid_l1_w=l1_w,
        grid_l2_w=l2_w,
        grid_l3_w=l3_w,
    )


def ac_side(block: Block) -> Ac:
    if block.id in models.INTEGER_INVERTERS:
        return Ac(block.int16(14, 15), block.uint16(16, 17))
    if block.id in models.FLOAT_INVERTERS:
        return Ac(block.float32(22), block.float32(24))
    if block.id == models.DER_AC:
        return Ac(block.int16(10, 116), block.uint32(17, 115))
    if block.id in models.INTEGER_METERS:
        return Ac(block.int16(18, 22), block.int16(16, 17))
    if block.id in models.FLOAT_METERS:
        return Ac(block.float32(28), block.float32(26))
    return Ac()


def _phases_w(meter: Block) -> list[float | None]:
    if meter.id in models.FLOAT_METERS:
        return [meter.float32(offset) for offset in (30, 32, 34)]
    return [meter.int16(offset, 22) for offset in (19, 20, 21)]


def _dc_inputs(block: Block) -> tuple[list[Dc], list[Dc]]:
    """PV and battery. The battery is two unsigned modules, known by name since their place varies."""
    pv, charge, discharge = [], [], []
    for start in range(10, len(block.words) - 19, 20):
        name = block.text(start + 1, 8).lower()
        flow = Dc(block.uint16(start + 11, 4), block.uint16(start + 10, 3), block.uint16(start + 9, 2))
        if flow.power_w == 0:
            flow = flow._replace(current_a=0.0)
        if name.startswith("stcha"):
            charge.append(Dc(_product(flow.power_w, -1), flow.voltage_v, _product(flow.current_a, -1)))
        elif name.startswith("stdischa"):
            discharge.append(flow)
        else:
            pv.append(flow)
    return pv, charge + discharge if charge and discharge else []


def _dc_ports(block: Block) -> tuple[list[Dc], list[Dc]]:
    ports: dict[int | None, list[Dc]] = {PV_PORT: [], BATTERY_PORT: []}
    for start in range(20, len(block.words) - 24, 25):
        flow = Dc(block.int16(start + 12, 17), block.uint16(start + 11, 16), block.int16(start + 10, 15))
        ports.setdefault(block.unsigned(start), []).append(flow)
    return ports[PV_PORT], ports[BATTERY_PORT]


def _grid_available(meter: Ac, inverter: Ac) -> bool | None:
    """By frequency. The connection flags are no guide: they also clear when the inverter sleeps."""
    frequencies_hz = [] if meter.frequency_hz is None else [meter.frequency_hz]
    if inverter.frequency_hz is not None and inverter.frequency_hz > RUNNING_ABOVE_HZ:
        frequencies_hz.append(inverter.frequency_hz)
    if not frequencies_hz:
        return None
    return all(any(abs(hz - mains_hz) < OFF_GRID_HZ for mains_hz in MAINS_HZ) for hz in frequencies_hz)


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _first(*values: float | None) -> float | None:
    return next(iter(_known(values)), None)


def _least(*values: float | None) -> float | None:
    return min(_known(values), default=None)


def _total(values: Iterable[float | None]) -> float | None:
    parts = list(values)
    return None if None in parts else _total_of_known(parts)


def _total_of_known(values: Iterable[float | None]) -> float | None:
    """For PV inputs, of which a device lists more than it has."""
    known = _known(values)
    return sum(known) if known else None


def _product(value: float | None, factor: float | None) -> float | None:
    return None if value is None or factor is None else value * factor


def _within(value: float | None, low: float, high: float) -> float | None:
    return round(value, 3) if value is not None and low <= value <= high else None
