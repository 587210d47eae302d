"""The measured 200 ms day through Mosquitto into InfluxDB, with twin and controller as processes."""

import numpy as np
import polars as pl
from pytest import approx

from tests.support.sites import DEMO, SHARED, run_json, running, set_flags

SETTINGS = {
    "strategy.name": "day_phase",
    "wind.rated_kw": 10,
    "grid.import_limit_kw": 4,
    "grid.export_limit_kw": 6,
    "battery.capacity_kwh": 6,
}


def play_and_check(broker, influx, folder, *span, soc_pct=40):
    """Returns the twin's summary and the largest differences found."""
    data = [f"--data={path}" for path in sorted((SHARED / "data/day-200ms").iterdir())]
    servers = {"mqtt.host": "127.0.0.1", "mqtt.port": broker.port, "influxdb.url": influx.url}
    own = {
        "influxdb.database": "cellward",
        "site.state_dir": folder / "state",
        "twin.initial_soc_pct": soc_pct,
    }
    site = ["-c", DEMO, *set_flags(SETTINGS | servers | own)]
    with running("controller", "run", *site, log=folder / "controller.log"):
        served = run_json(
            "twin", "serve", *site, *data, *span, "--speed=max", f"--trace={folder}/live.csv", timeout_s=3600
        )
    run_json("twin", "simulate", *site, *data, *span, f"--trace={folder}/simulated.csv")
    live, simulated = pl.read_csv(folder / "live.csv"), pl.read_csv(folder / "simulated.csv")

    assert served["own_control_steps"] == 0
    assert len(live) == served["steps"]
    setpoint_gap_w = (live["battery_w"] - simulated["battery_w"]).abs().max()
    assert setpoint_gap_w < 1e-3
    _check_physics(live, soc_pct)

    (logged,) = influx.query("SELECT * FROM totals ORDER BY time DESC LIMIT 1")
    names = ("load_kwh", "curtailed_kwh", "import_kwh", "export_kwh", "charge_kwh", "discharge_kwh", "bill")
    for name in names:
        assert logged[name] == approx(served[name], abs=1e-6), name
    generated_kwh = logged["pv_kwh"] + logged["wind_kwh"] + logged["curtailed_kwh"]
    assert generated_kwh == approx(served["pv_kwh"] + served["wind_kwh"], abs=1e-6)
    flows = pl.DataFrame(influx.query("SELECT battery_w, duration_s FROM flows"), infer_schema_length=None)
    battery_kwh = (flows["battery_w"] * flows["duration_s"]).sum() / 3.6e6
    assert battery_kwh == approx(served["discharge_kwh"] - served["charge_kwh"], abs=1e-6)
    return served, setpoint_gap_w, max(abs(logged[name] - served[name]) for name in names)


def _check_physics(trace, soc_pct):
    load, pv, wind, battery, grid, soc = (trace[name].to_numpy() for name in trace.columns[1:])
    assert np.abs(load - pv - wind - battery - grid).max() < 1e-6
    assert np.abs(battery).max() <= 5000
    assert soc.min() >= 5 - 1e-9 and soc.max() <= 95 + 1e-9
    assert grid.min() >= -6000 - 1e-6
    # Above the import limit, the battery must already be giving all it has.
    assert np.all((grid <= 4000 + 1e-6) | ((battery >= 0) & (soc < 5 + 1e-6)) | (battery == 5000))
    stored_kwh = -np.where(battery > 0, battery / 0.9**0.5, battery * 0.9**0.5).sum() * 0.2 / 3.6e6
    assert stored_kwh == approx((soc[-1] - soc_pct) / 100 * 6, abs=1e-6)
