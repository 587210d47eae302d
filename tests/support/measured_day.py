"""The measured 200 ms day through Mosquitto into InfluxDB, with twin and controller as processes."""

from typing import NamedTuple

import numpy as np
import polars as pl
from pytest import approx

from tests.support.sites import DEMO, SHARED, run_json, running, set_flags

TRADING = {
    "strategy.name": "day_phase",
    "wind.rated_kw": 10,
    "grid.import_limit_kw": 4,
    "grid.export_limit_kw": 6,
    "battery.capacity_kwh": 6,
    "twin.initial_soc_pct": 40,
}
# The battery is too large to fill, so sun that is missed in the morning cannot be made up for later.
NO_EXPORT = {
    "strategy.name": "self_consumption",
    "wind.rated_kw": 0,
    "grid.import_limit_kw": 11,
    "grid.export_limit_kw": 0,
    "battery.shared_inverter_kw": 5,
    "battery.capacity_kwh": 40,
    "twin.initial_soc_pct": 10,
}
SITES = {
    "trading": TRADING,
    "no_export": NO_EXPORT,
    "no_export_power_only": NO_EXPORT | {"twin.device.takes": "power"},
}
LEAST_STORED_SHARE = 0.97
ONE_STEP_KWH = 5 * 0.2 / 3600


class Played(NamedTuple):
    served: dict
    stored_share: float  # of what the inverter stores by itself
    setpoint_gap_w: float  # the largest difference from `simulate`
    total_gap_kwh: float  # the largest between InfluxDB's totals and the twin's


def play_and_check(broker, influx, folder, settings, *span):
    data = [f"--data={path}" for path in sorted((SHARED / "data/day-200ms").iterdir())]
    servers = {"mqtt.host": "127.0.0.1", "mqtt.port": broker.port, "influxdb.url": influx.url}
    own = {"influxdb.database": "cellward", "site.state_dir": folder / "state"}
    site = ["-c", DEMO, *set_flags(settings | servers | own)]
    with running("controller", "run", *site, log=folder / "controller.log"):
        served = run_json(
            "twin", "serve", *site, *data, *span, "--speed=max", f"--trace={folder}/live.csv", timeout_s=3600
        )
    run_json("twin", "simulate", *site, *data, *span, f"--trace={folder}/simulated.csv")
    alone = run_json("twin", "simulate", *site, *data, *span, "--set=twin.device.ignores_commands=true")
    live, simulated = pl.read_csv(folder / "live.csv"), pl.read_csv(folder / "simulated.csv")

    assert served["own_control_steps"] == 0
    assert len(live) == served["steps"]
    setpoint_gap_w = (live["battery_w"] - simulated["battery_w"]).abs().max()
    assert setpoint_gap_w < 1e-3
    _check_physics(live, settings)
    stored_share = _stored_kwh(served, settings) / _stored_kwh(alone, settings)
    if settings["grid.export_limit_kw"] == 0:
        assert stored_share >= LEAST_STORED_SHARE
    return Played(served, stored_share, setpoint_gap_w, _check_logged(influx, served))


def _stored_kwh(summary, settings):
    """What was bought does not count, or charging from the grid would pass for finding the sun."""
    return summary["charge_kwh"] - (summary["import_kwh"] if settings["grid.export_limit_kw"] == 0 else 0)


def _check_logged(influx, served):
    """A measurement has this step's load and the last step's battery, so it shows each transient as well."""
    (logged,) = influx.query("SELECT * FROM totals ORDER BY time DESC LIMIT 1")
    logged["made_kwh"] = logged["pv_kwh"] + logged["wind_kwh"]
    logged["net_import_kwh"] = logged["import_kwh"] - logged["export_kwh"]
    true = served | {
        "made_kwh": served["pv_kwh"] + served["wind_kwh"] - served["curtailed_kwh"],
        "net_import_kwh": served["import_kwh"] - served["export_kwh"],
    }
    for name in ("load_kwh", "charge_kwh", "discharge_kwh"):
        assert logged[name] == approx(true[name], abs=ONE_STEP_KWH), name
    for name in ("made_kwh", "net_import_kwh"):
        assert logged[name] == approx(true[name], abs=0.01 * true["made_kwh"]), name
    flows = pl.DataFrame(influx.query("SELECT battery_w, duration_s FROM flows"), infer_schema_length=None)
    battery_kwh = (flows["battery_w"] * flows["duration_s"]).sum() / 3.6e6
    assert battery_kwh == approx(served["discharge_kwh"] - served["charge_kwh"], abs=ONE_STEP_KWH)
    names = ("load_kwh", "made_kwh", "import_kwh", "export_kwh", "charge_kwh", "discharge_kwh")
    return max(abs(logged[name] - true[name]) for name in names)


def _check_physics(trace, settings):
    load, pv, wind, battery, grid, soc = (trace[name].to_numpy() for name in trace.columns[1:])
    assert np.abs(load - pv - wind - battery - grid).max() < 1e-6
    assert np.abs(battery).max() <= 5000
    assert (pv + battery).max() <= 1000 * settings.get("battery.shared_inverter_kw", np.inf) + 1e-6
    assert soc.min() >= 5 - 1e-9 and soc.max() <= 95 + 1e-9
    assert grid.min() >= -1000 * settings["grid.export_limit_kw"] - 1e-6
    # Above the import limit, the battery must already be giving all it has.
    is_within = grid <= 1000 * settings["grid.import_limit_kw"] + 1e-6
    assert np.all(is_within | ((battery >= 0) & (soc < 5 + 1e-6)) | (battery == 5000))
    stored_kwh = -np.where(battery > 0, battery / 0.9**0.5, battery * 0.9**0.5).sum() * 0.2 / 3.6e6
    risen_pct = soc[-1] - settings["twin.initial_soc_pct"]
    assert stored_kwh == approx(risen_pct / 100 * settings["battery.capacity_kwh"], abs=1e-6)
