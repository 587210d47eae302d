"""Libraries that others wrote for the real inverters read the twin as Cellward does, commands included."""

import asyncio
import json
from pathlib import Path

import pytest

from controller.devices.command import Action
from tests.support.environments import environment, outside_variables
from tests.support.makes import Bench, command

pytestmark = pytest.mark.slow

REQUIREMENTS = [
    "foxess-modbus==0.1.0",
    "goodwe==0.4.10",
    "huawei-solar==3.0.7",
    "modbus-connection==4.12.8",
    "solaredged==0.5.0",
    "sungrow-modbus==0.1.0a17",
    "sunsynk==1.3.0",
    "tmodbus==1.1.0",
]
# What each library makes of Cellward's command to charge at 2048 W.
CHARGING = {
    "goodwe": ["CHARGE_BATTERY", 2048],
    "huawei": ["CHARGE", 2048, "TIME", 20, True],
    "sungrow": [3, 0xAA, 2048, 5000],
    "solaredge": ["REMOTE_CONTROL", "CHARGE_FROM_SOLAR_AND_GRID", 2048, 1200, "MAXIMIZE_SELF_CONSUMPTION"],
    "deye_3p": [40, 95, "Allow Grid"],
    "deye_3p_hv": [10, 95, "Allow Grid"],
    "deye_1p": [40, 95, "Allow Grid"],
    "fox": None,
}


@pytest.fixture(scope="module")
def python():
    return environment("inverter-clients", "3.13", REQUIREMENTS)


async def read_from_outside(python, make, bench):
    bench.transport.line.close()  # some makes take one client
    line = [python, Path(__file__).with_name("outside_client.py"), make, str(bench.config.device.modbus.port)]
    process = await asyncio.create_subprocess_exec(
        *line, stdout=asyncio.subprocess.PIPE, env=outside_variables()
    )
    output, _ = await process.communicate()
    assert process.returncode == 0
    return json.loads(output)


@pytest.mark.parametrize("make", CHARGING)
async def test_an_outside_client_reads_what_cellward_reads(make, python, tmp_path):
    changes = {"twin.initial_soc_pct": 63, "battery.max_charge_kw": 4, "device.modbus.timeout_s": 30}
    async with Bench(make, tmp_path, changes).connected() as bench:
        bench.make.loses_every = 0
        bench.make.start_timer = lambda _: None  # a loaded machine must not outlast the command
        bench.settle(pv_w=6000.0)
        await bench.values()
        owner = await bench.driver.read_settings()
        await bench.driver.write(bench.driver.command_writes(command(Action.CHARGE, -2048), owner))
        bench.settle()
        true, ours = bench.site.gauges._asdict(), await bench.values()
        theirs = await read_from_outside(python, make, bench)
    assert theirs.pop("command", None) == CHARGING[make]
    assert theirs == pytest.approx({name: ours[name] for name in theirs}, abs=0.01)
    assert true["battery_w"] < -2000 and true["pv_w"] == 6000 and true["soc_pct"] > 60
    for name in ("soc_pct", "battery_w", "grid_w", "pv_w"):
        assert theirs[name] == pytest.approx(true[name], rel=0.01, abs=1)
