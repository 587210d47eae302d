"""What a data file can hold: each quantity with its units and its possible range."""

from typing import NamedTuple

from controller.units import HOUR_S, J_PER_KWH


class Unit(NamedTuple):
    """A value times `factor` plus `offset` is in the quantity's own unit, or in joules for an energy."""

    symbol: str
    factor: float = 1.0
    offset: float = 0.0
    is_energy: bool = False


def _units(*units: Unit) -> dict[str, Unit]:
    return {unit.symbol.lower(): unit for unit in units}


POWER = _units(Unit("W"), Unit("kW", 1e3), Unit("Wh", HOUR_S, 0, True), Unit("kWh", J_PER_KWH, 0, True))
IRRADIANCE = _units(
    Unit("W/m2"),
    Unit("kW/m2", 1e3),
    Unit("Wh/m2", HOUR_S, 0, True),
    Unit("kWh/m2", J_PER_KWH, 0, True),
    Unit("J/m2", 1, 0, True),
    Unit("J/cm2", 1e4, 0, True),
)
SPEED = _units(Unit("m/s"), Unit("km/h", 1 / 3.6), Unit("mph", 0.44704), Unit("kn", 1852 / HOUR_S))
TEMPERATURE = _units(Unit("C"), Unit("F", 5 / 9, -160 / 9), Unit("K", 1, -273.15))
PRICE = _units(Unit("EUR/MWh"), Unit("EUR/kWh", 1e3), Unit("ct/kWh", 10))
SHARE = _units(Unit("%"), Unit("frac", 100))
CURRENT = _units(Unit("A"), Unit("mA", 1e-3))
VOLTAGE = _units(Unit("V"), Unit("mV", 1e-3))


class Quantity(NamedTuple):
    units: dict[str, Unit]  # its own unit first
    low: float
    high: float
    # Whether its own unit is safe to assume, because the range would give any other away.
    unit_is_plain: bool = False
    # Whether another day is a fair stand-in for a long gap. A battery's state is only ever held.
    repeats_daily: bool = True

    @property
    def unit(self) -> Unit:
        return next(iter(self.units.values()))


# Inverters draw a little at night, and pyranometers read slightly below zero.
QUANTITIES = {
    "load_w": Quantity(POWER, -500, 1e6),
    "pv_w": Quantity(POWER, -500, 1e6),
    "wind_w": Quantity(POWER, -500, 1e6),
    "grid_w": Quantity(POWER, -1e6, 1e6),
    "battery_w": Quantity(POWER, -1e6, 1e6),
    "ghi_w_m2": Quantity(IRRADIANCE, -50, 2000, True),
    "dni_w_m2": Quantity(IRRADIANCE, -50, 2000, True),
    "dhi_w_m2": Quantity(IRRADIANCE, -50, 2000, True),
    "wind_speed_m_s": Quantity(SPEED, 0, 120),
    "temp_c": Quantity(TEMPERATURE, -70, 70, True),
    "price_eur_mwh": Quantity(PRICE, -1e5, 1e5),
    "soc_pct": Quantity(SHARE, 0, 100, True, False),
    "battery_temp_c": Quantity(TEMPERATURE, -70, 120, True, False),
    "current_a": Quantity(CURRENT, -1e4, 1e4, True, False),
    "voltage_v": Quantity(VOLTAGE, 0, 2000, True, False),
}
COLUMNS = tuple(QUANTITIES)

# The directions of a signed power: first the positive one, then the negative.
DIRECTIONS = {"grid_w": ("import", "export"), "battery_w": ("discharge", "charge")}
