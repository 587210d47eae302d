"""The service, over MQTT and in lock step, gives the setpoints that `simulate` gives."""

import polars as pl
import pytest

from tests.support.sites import DEMO, run_json, running, set_flags

FLAWED = {"twin.bms.soc_step_pct": 1, "tariff.peak_per_kw_month": 3, "battery.full_charge_every_days": 2}


@pytest.mark.parametrize(
    ("settings", "span"),
    [
        ({"strategy.name": "lifetime"} | FLAWED, ["--days=3", "--step=15min"]),
        ({"strategy.name": "smoothing", "strategy.smoothing.window_s": 900}, ["--days=0.6", "--step=2min"]),
    ],
    ids=["lifetime", "smoothing"],
)
def test_live_and_simulated_setpoints_agree(shared, mosquitto, tmp_path, settings, span):
    data = [f"--data={shared}/data/homes/de_15min.csv.gz", *span]
    check_agreement(shared / "scenarios/reference-home.toml", settings, data, mosquitto, tmp_path)


def test_they_agree_on_generated_data_with_a_hybrid_that_hides_its_sun(mosquitto, tmp_path):
    hybrid = {"battery.shared_inverter_kw": 4, "grid.export_limit_kw": 1, "twin.device.takes": "power"}
    # Generated time begins here, so `simulate` has as little history as the service.
    hybrid |= {"site.latitude_deg": -35, "pv.azimuth_deg": 0}
    check_agreement(
        DEMO, hybrid, ["--from=2000-01-01T00:00Z", "--days=2", "--step=5min"], mosquitto, tmp_path
    )


def check_agreement(path, settings, data, mosquitto, tmp_path):
    own = {"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port, "site.state_dir": tmp_path / "state"}
    site = ["-c", path, *set_flags(settings | own)]
    with running("controller", "run", *site, log=tmp_path / "controller.log"):
        served = run_json("twin", "serve", *site, *data, "--speed=max", f"--trace={tmp_path}/live.csv")
    run_json("twin", "simulate", *site, *data, f"--trace={tmp_path}/simulated.csv")
    live, simulated = (pl.read_csv(tmp_path / name)["battery_w"] for name in ("live.csv", "simulated.csv"))
    assert served["own_control_steps"] == 0
    assert live.abs().max() > 100
    assert (live - simulated).abs().max() < 1e-3
