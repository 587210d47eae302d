"""What a three-phase Victron ESS with a PV inverter shows, by path. The GX counts charging as positive."""

import struct

from twin.hardware.site import Site

Value = float | str | None

# They differ from site to site, so a client must look them up.
BMS, VEBUS, METER, PV_INVERTER = 512, 276, 30, 20
PHASE_SHARES = {"L1": 0.5, "L2": 0.3, "L3": 0.2}
GRID, ISLAND = 1, 240


def _noisy(value: float) -> float:
    """Values pass through single precision on their way, which shows in their last digits."""
    return float(struct.unpack("f", struct.pack("f", value))[0]) + 0.0


def _by_phase(group: str, power_w: float | None, name: str = "Power") -> dict[str, Value]:
    return {
        f"{group}/{phase}/{name}": None if power_w is None else _noisy(round(power_w * share, 1))
        for phase, share in PHASE_SHARES.items()
    }


def _device(service: str, instance: int, product: str, values: dict[str, Value]) -> dict[str, Value]:
    values = {"DeviceInstance": instance, "ProductName": product, "Connected": 1, **values}
    return {f"{service}/{instance}/{path}": value for path, value in values.items()}


def active_soc_limit_pct(site: Site) -> float:
    """The owner's minimum SoC, or the higher one that BatteryLife has raised it to."""
    return max(site.config.battery.soc_min_pct, site.plant.device.min_soc_pct)


def readings(site: Site) -> dict[str, Value]:
    gauges = site.gauges
    grid_w = gauges.grid_w if gauges.grid_available else None
    generation_w = max(gauges.pv_w + gauges.wind_w, 0.0)
    pv_w = generation_w or None  # a PV inverter leaves at night
    load_w = max((grid_w or 0.0) + gauges.battery_w + generation_w, 0.0)  # derived, not measured
    soc_pct = _noisy(round(gauges.soc_pct, 1))
    battery: dict[str, Value] = {
        "Power": round(-gauges.battery_w),
        "Voltage": _noisy(round(gauges.voltage_v, 2)),
        "Current": _noisy(round(-gauges.current_a, 1)),
        "Temperature": _noisy(round(gauges.temp_c, 1)),
    }
    system: dict[str, Value] = {
        **{f"Dc/Battery/{name}": value for name, value in battery.items()},
        "Dc/Battery/Soc": soc_pct,
        "Dc/Pv/Power": None,
        "Control/ActiveSocLimit": active_soc_limit_pct(site),
        "ActiveBmsInstance": BMS,
        "VebusInstance": VEBUS,
        "Ac/ActiveIn/Source": GRID if gauges.grid_available else ISLAND,
        "Ac/Grid/NumberOfPhases": len(PHASE_SHARES) if gauges.grid_available else None,
        **_by_phase("Ac/Grid", grid_w),
        **_by_phase("Ac/Consumption", load_w),
        **_by_phase("Ac/ConsumptionOnInput", 0.0),
        **_by_phase("Ac/ConsumptionOnOutput", load_w),
        **_by_phase("Ac/PvOnGrid", None),
        **_by_phase("Ac/PvOnOutput", pv_w),
    }
    if grid_w is not None and site.config.twin.phases:
        phases_w = zip(PHASE_SHARES, gauges.phases_w, strict=True)
        system |= {f"Ac/Grid/{phase}/Power": _noisy(round(flow_w, 1)) for phase, flow_w in phases_w}
    bms: dict[str, Value] = {
        **{f"Dc/0/{name}": value for name, value in battery.items()},
        "Soc": soc_pct,
        "Info/MaxChargeCurrent": _noisy(round(gauges.max_charge_w / gauges.voltage_v, 1)),
        "Info/MaxDischargeCurrent": _noisy(round(gauges.max_discharge_w / gauges.voltage_v, 1)),
    }
    values = {f"system/0/{path}": value for path, value in system.items()}
    values |= _device("battery", BMS, "Twin battery", bms)
    values |= _device("vebus", VEBUS, "Twin inverter", _by_phase("Ac/ActiveIn", grid_w, "P"))
    if grid_w is not None:
        values |= _device("grid", METER, "Twin meter", _by_phase("Ac", grid_w))
    if pv_w is not None:
        values |= _device("pvinverter", PV_INVERTER, "Twin PV", _by_phase("Ac", pv_w))
    return values
