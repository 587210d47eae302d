"""One measurement and its answer, as everything after the control path sees them."""

import math
from typing import NamedTuple

from controller.control.limits import curtailed_w
from controller.control.snapshot import Reading, Setpoint, Snapshot


class Flows(NamedTuple):
    load_w: float
    pv_w: float
    wind_w: float
    battery_w: float
    grid_w: float


class Tick(NamedTuple):
    snapshot: Snapshot
    reading: Reading
    setpoint: Setpoint
    flows: Flows
    import_price: float  # per kWh; NaN where unknown
    export_price: float


def flows_of(snapshot: Snapshot, expected_battery_w: float, curtail_above_w: float = math.inf) -> Flows:
    """Measured where the source measures it, and from the power balance where it does not."""
    net_w, generation_w = snapshot.net_load_w, snapshot.generation_w
    battery_w = expected_battery_w if snapshot.battery_w is None else snapshot.battery_w
    grid_w, turned_down_w = snapshot.grid_w, 0.0
    if grid_w is None:
        grid_w = net_w - battery_w - (snapshot.other_battery_w or 0.0)
        turned_down_w = curtailed_w(grid_w, generation_w, curtail_above_w)
        grid_w += turned_down_w
    kept = 1 - turned_down_w / generation_w if turned_down_w else 1.0
    pv_w, wind_w = kept * (snapshot.pv_w or 0.0), kept * (snapshot.wind_w or 0.0)
    return Flows(net_w + generation_w, pv_w, wind_w, battery_w, grid_w)
