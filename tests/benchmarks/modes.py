"""How much of `lifetime`'s gain is left to a device that takes only modes, on 48 flash writes a day.

The service's own control loop, actuator, write budget and Modbus driver run each reference home's year.
The gain is the fall in bill plus wear from self-consumption, with wear scored from the twin's true SoC as in
`costs`. 100 % is what `simulate` gains with a device that takes any range.

Arguments choose homes and devices by name. A device is `modes`, or any Modbus make.
"""

import logging
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from controller.config.loading import changed
from controller.units import QUARTER_S
from tests.benchmarks.costs import LIFETIME, config_of, open_home, scored, year
from tests.support.conformance import Case, Home, in_steps_of, play_in_steps
from tests.support.makes import make_changes
from tests.support.sites import SHARED
from tests.support.virtual_time import in_virtual_time, now_s
from twin.engine.hindsight import recall
from twin.engine.trace import COLUMNS
from twin.hardware.makes.face import MAKES, ModbusFace
from twin.hardware.makes.make import I32, U16, Make, Setting, Window, exactly
from twin.hardware.site import Site
from twin.inputs.span import choose_span

HOMES = ("htw", "de", "konstanz")
STEP_S = 180  # a mode ends only at a tick, so longer ones would overshoot each threshold
TARGET = 0.9
PROFILE = """
version = 1
transport = "modbus"
signals.soc_pct = { address = 0, scale = 0.1 }
signals.battery_w = { address = 1, type = "i32" }
signals.grid_w = { address = 3, type = "i32" }
signals.pv_w = { address = 5, type = "i32" }
registers.mode = { address = 100, range = [0, 5] }

[commands]
hand_back.mode = "owner"
hold.mode = 1
no_charge.mode = 2
idle.mode = 3
charge.mode = 4
discharge.mode = 5
"""


class OnlyModes(Make):
    """One stored register and no power: it charges and discharges at its full rating."""

    def settings_map(self):
        return {"mode": Setting(100, 0, range(6))}

    def readings(self, gauges):
        flows = {1: gauges.battery_w, 3: gauges.grid_w, 5: gauges.pv_w}
        return {0: (U16, gauges.soc_pct * 10)} | {address: (I32, w) for address, w in flows.items()}

    def window(self):
        forced = [exactly(0), exactly(-self.rated_charge_w), exactly(self.rated_discharge_w)]
        return [Window(), Window(high_w=0), Window(low_w=0), *forced][int(self.settings["mode"])]


def without_a_socket(line, make):
    async def read(unit, table, address, count):
        return list(make.read(unit, 3 if table == "holding" else 4, address, count))

    async def write(address, words):
        make.write(line.unit, make.writing_functions[-1], address, words)

    line.read, line.write, line.connections = read, write, 1


@in_virtual_time
async def on_device(device, config, inputs, span, folder):
    """The yearly cost, the flash writes of each day, and the faults."""
    changes = make_changes(device, folder) | {"site.state_dir": folder} | in_steps_of(STEP_S)
    if device == "modes":
        (folder / "modes.toml").write_text(PROFILE)
        changes["device.profiles"] = [str(folder / "modes.toml")]
    rows = []
    site = Site(changed(config, changes), inputs, span, on_trace=lambda part: rows.append(part.copy()))
    home = Home(Case(None, lambda site: ModbusFace(site, now_s, MAKES | {"modes": OnlyModes}), None), site)
    home.build_controller()
    home.hardware.journal.path = None  # or each write would wait for the disk
    planner = home.loop.planner
    # As in `simulate`, which is quicker: a plan is made in the tick, and only as far as it will be used.
    planner.strategy.is_instant, planner.outlook = True, partial(planner.outlook, whole=False)
    recall(planner.history, inputs, span)
    without_a_socket(home.hardware._transports[0].line, make := home.face.make)
    totals, faults = {}, Counter()

    def note():
        totals[int(site.steps_done * STEP_S // 86_400)] = make.flash_writes
        if fault := home.hardware.actuator.fault:
            faults["spent budget" if "flash writes" in fault else "other fault"] += STEP_S / 3600

    await play_in_steps(home, note)
    site.finish()
    steps = round(QUARTER_S / STEP_S)
    soc_pct = np.concatenate(rows)[:, COLUMNS.index("soc_pct")][steps - 1 :: steps]
    cost = scored(config, site.summary(), soc_pct).costs.mean()
    return cost, [totals[day] - totals.get(day - 1, 0) for day in totals], faults


def measure(home, device):
    config = config_of(LIFETIME)
    inputs = open_home(home, config)
    span = choose_span(inputs, config.site.zone, days=364, step=f"{STEP_S}s")
    plain, ideal = year(home).costs.mean(), year(home, LIFETIME).costs.mean()
    with tempfile.TemporaryDirectory() as folder:
        cost, writes, faults = on_device(device, config, inputs, span, Path(folder))
    kept = (plain - cost) / (plain - ideal)
    hours = "".join(f", {hours:.0f} h with a {what}" for what, hours in faults.items())
    print(
        f"{home}, {device}: self-consumption {plain:.1f}, any range {ideal:.1f}, this device {cost:.1f}: "
        f"keeps {kept:.1%}; {sum(writes) / len(writes):.1f} writes a day, at most {max(writes)}{hours}",
        flush=True,
    )
    return kept


if __name__ == "__main__":
    if not SHARED.is_dir():
        print("skipped: needs ../shared")
        sys.exit()
    logging.disable(logging.WARNING)
    homes = [name for name in sys.argv[1:] if name in HOMES] or HOMES
    devices = [name for name in sys.argv[1:] if name not in HOMES] or ["modes"]
    shares = {(home, device): measure(home, device) for device in devices for home in homes}
    if any(share < TARGET for (_, device), share in shares.items() if device == "modes"):
        sys.exit(f"a device that takes only modes must keep {TARGET:.0%} of the gain")
