"""One measurement and its answer, as everything after the control path sees them."""

from typing import NamedTuple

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


def flows_of(snapshot: Snapshot, expected_battery_w: float) -> Flows:
    """Measured where the source measures it, and from the power balance where it does not."""
    net_w = snapshot.net_load_w
    battery_w = expected_battery_w if snapshot.battery_w is None else snapshot.battery_w
    grid_w = net_w - battery_w if snapshot.grid_w is None else snapshot.grid_w
    return Flows(
        net_w + snapshot.generation_w, snapshot.pv_w or 0.0, snapshot.wind_w or 0.0, battery_w, grid_w
    )
