"""Reads a make with a library that others wrote, and prints what it saw in Cellward's signs and units.

It runs in an environment of its own: `python outside_client.py MAKE PORT`.
"""

import asyncio
import json
import sys

HOST = "127.0.0.1"


async def connect(port):
    from modbus_connection.tmodbus import connect_tcp

    return await connect_tcp(HOST, port=port, timeout=30)


async def goodwe(port):
    from goodwe.et import ET

    inverter = ET(HOST, port, timeout=30)
    await inverter.read_device_info()
    data = await inverter.read_runtime_data()
    return {
        "soc_pct": data["battery_soc"],
        "battery_w": data["pbattery1"],
        "grid_w": -data["meter_active_power_total"],
        "pv_w": data["ppv"],
        "temp_c": data["battery_temperature"],
        "voltage_v": data["vbattery1"],
        "max_charge_a": data["battery_charge_limit"],
        "max_discharge_a": data["battery_discharge_limit"],
        "command": [(await inverter.get_ems_mode()).name, await inverter.read_setting("ems_power_limit")],
    }


async def huawei(port):
    from huawei_solar import create_tcp_client
    from huawei_solar import register_names as names

    client = create_tcp_client(HOST, port, unit_id=1, timeout=30, wait_after_connect=0)
    await client.connect()

    async def get(name):
        return (await client.get(getattr(names, name))).value

    return {
        "soc_pct": await get("STORAGE_STATE_OF_CAPACITY"),
        "battery_w": -await get("STORAGE_CHARGE_DISCHARGE_POWER"),
        "grid_w": -await get("POWER_METER_ACTIVE_POWER"),
        "pv_w": await get("INPUT_POWER"),
        "temp_c": await get("STORAGE_UNIT_1_BATTERY_TEMPERATURE"),
        "max_charge_w": await get("STORAGE_MAXIMUM_CHARGE_POWER"),
        "max_discharge_w": await get("STORAGE_MAXIMUM_DISCHARGE_POWER"),
        "command": [
            (await get("STORAGE_FORCIBLE_CHARGE_DISCHARGE_WRITE")).name,
            await get("STORAGE_FORCIBLE_CHARGE_POWER"),
            (await get("STORAGE_FORCIBLE_CHARGE_DISCHARGE_SETTING_MODE")).name,
            await get("STORAGE_FORCED_CHARGING_AND_DISCHARGING_PERIOD"),
            await get("STORAGE_CHARGE_FROM_GRID_FUNCTION"),
        ],
    }


async def sungrow(port):
    from sungrow_modbus import SungrowInverter

    inverter = SungrowInverter((await connect(port)).for_unit(1))
    await inverter.async_update()
    field = inverter.field
    return {
        "soc_pct": field("battery_level"),
        "battery_w": field("battery_power"),
        "grid_w": -field("export_power_raw"),
        "pv_w": field("total_dc_power"),
        "temp_c": field("battery_temperature"),
        "voltage_v": field("battery_voltage"),
        "max_charge_a": field("bms_max_charging_current"),
        "max_discharge_a": field("bms_max_discharging_current"),
        "command": [
            field("ems_mode_selection_raw"),
            field("battery_forced_charge_discharge_cmd_raw"),
            field("battery_forced_charge_discharge_power"),
            field("battery_max_discharge_power"),
        ],
    }


async def solaredge(port):
    from solaredged import SolarEdge

    site = await SolarEdge.async_probe((await connect(port)).for_unit(1))
    await site.async_update()
    battery, control = site.batteries[0], site.storage_control
    return {
        "soc_pct": battery.state_of_energy,
        "battery_w": -battery.dc_power,
        "grid_w": -site.meters[0].ac_power,
        "pv_w": site.inverter.dc_power + battery.dc_power,
        "temp_c": battery.temperature_average,
        "max_charge_w": battery.max_charge_power,
        "max_discharge_w": battery.max_discharge_power,
        "command": [
            control.control_mode.name,
            control.command_mode.name,
            control.charge_limit,
            control.command_timeout,
            control.default_mode.name,
        ],
    }


async def deye(port, definitions, battery):
    from sunsynk.definitions import import_defs
    from sunsynk.sunsynk import Sunsynk

    sensors = import_defs(definitions).all
    inverter = Sunsynk(unit=(await connect(port)).for_unit(1))

    async def get(name):
        inverter.state.track(sensors[name])
        await inverter.read_sensors([sensors[name]])
        return inverter.state[sensors[name]]

    return {
        "soc_pct": await get(f"{battery}_soc"),
        "battery_w": await get(f"{battery}_power"),
        "grid_w": await get("grid_power"),
        "pv_w": await get("pv1_power") + await get("pv2_power"),
        "temp_c": await get(f"{battery}_temperature"),
        "voltage_v": await get(f"{battery}_voltage"),
        "command": [
            await get(name) for name in ("grid_charge_battery_current", "prog6_capacity", "prog6_charge")
        ],
    }


async def fox(port):
    from foxess_modbus import FoxEssH3Inverter

    inverter = FoxEssH3Inverter((await connect(port)).for_unit(247))
    for part in (inverter.pv, inverter.battery, inverter.grid):
        await part.async_update()
    return {
        "soc_pct": inverter.battery.battery_soc,
        "battery_w": inverter.battery.battery_power * 1000,
        "grid_w": -inverter.grid.ct_power * 1000,
        "pv_w": inverter.pv.pv_power * 1000,
        "temp_c": inverter.battery.battery_temperature,
    }


CLIENTS = {
    "goodwe": goodwe,
    "huawei": huawei,
    "sungrow": sungrow,
    "solaredge": solaredge,
    "deye_3p": lambda port: deye(port, "three-phase", "battery"),
    "deye_3p_hv": lambda port: deye(port, "three-phase-hv", "battery_1"),
    "deye_1p": lambda port: deye(port, "single-phase", "battery"),
    "fox": fox,
}

if __name__ == "__main__":
    print(json.dumps(asyncio.run(CLIENTS[sys.argv[1]](int(sys.argv[2])))))
