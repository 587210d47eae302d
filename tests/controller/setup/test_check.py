import asyncio
import json
import threading
from datetime import UTC, datetime, timedelta

import pytest

from controller.cli.commands.check import command
from controller.errors import UserError
from controller.setup.balance import judge
from controller.setup.check import check_site
from tests.support.device_rig import mapped
from tests.support.probe import Probe
from tests.support.sites import DEMO, run, set_flags, site_config
from twin.hardware.ports import free_port

TRUE = {"load_w": 900.0, "pv_w": 4200.0, "battery_w": -2000.0, "grid_w": -1200.0, "soc_pct": 50.0}


def verdicts(*samples):
    return [f"{finding.verdict} {finding.detail}" for finding in judge(samples, site_config(mapped()))]


def test_a_true_balance_passes_despite_losses_and_a_reading_out_of_step():
    assert verdicts(TRUE, TRUE | {"load_w": 3000}, TRUE) == ["ok load - generation = battery + grid"]


@pytest.mark.parametrize("name", ["load_w", "pv_w", "battery_w", "grid_w"])
@pytest.mark.parametrize(("factor", "fault"), [(-1, "has the wrong sign"), (0.001, "is in kW, not W")])
def test_one_wrong_signal_is_named(name, factor, fault):
    (verdict,) = verdicts(TRUE | {name: TRUE[name] * factor})
    assert verdict.startswith("fail")
    assert f"{name} {fault}" in verdict


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        (
            [{"load_w": 500, "grid_w": 500, "battery_w": 0}],
            "note closes, but battery_w near 0 W proves no sign",
        ),
        ([{"grid_w": 0, "battery_w": -900, "pv_w": 0}], "fail the house would use -900 W"),
        ([{"grid_w": 0, "battery_w": -900}], "note the house would use -900 W"),
        ([{"grid_w": 1.234, "battery_w": 0}], "grid_w is in kW"),
        ([TRUE | {"soc_pct": 0.55}], "looks like a fraction"),
        ([TRUE | {"voltage_v": 50, "current_a": 40}], "is -1 times"),
        ([TRUE, TRUE | {"soc_pct": 49.7}], "fail SoC moved by -0.3"),
        ([{"grid_w": 0, "battery_w": 20_000}], "fail 20000 W is far above"),
    ],
)
def test_what_cannot_be_proved_is_said(samples, expected):
    assert any(expected in verdict for verdict in verdicts(*samples))


def test_the_command_shows_signals_finds_the_sign_and_publishes_nothing(mosquitto, tmp_path):
    settings = {"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port, "site.state_dir": tmp_path / "state"}
    settings |= {"device.kind": "mqtt"} | {f"device.signals.{name}.topic": name for name in [*TRUE, "wind_w"]}
    settings["device.commands"] = (
        "{setpoint=[{topic='set',payload='1',flash=true}],hand_back=[{topic='set',payload='0'}]}"
    )
    done = threading.Event()

    def feed():
        while not done.wait(0.1):
            for name, value in (TRUE | {"battery_w": 2000}).items():
                probe.send(name, value)

    with Probe(mosquitto.port, "") as probe:
        feeder = threading.Thread(target=feed)
        feeder.start()
        try:
            finished = run("controller", "check", "-c", DEMO, *set_flags(settings), "--wait=2", "--json")
        finally:
            done.set()
            feeder.join()
    signals = {signal["name"]: signal for signal in json.loads(finished.stdout)["signals"]}
    assert (signals["pv_w"]["value"], signals["wind_w"]["problem"]) == (4200, "nothing received")
    assert signals["pv_w"]["age_s"] >= 0
    assert finished.returncode == 1
    assert "battery_w has the wrong sign (set invert = true in [device.signals.battery_w])" in finished.stderr
    assert set(probe.seen) == set(TRUE)
    assert not (tmp_path / "state").exists()


async def test_influxdb_is_tried_without_writing(mosquitto, influxdb):
    async def verdict(**keys):
        config = site_config({"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port, "influxdb": keys})
        report = await check_site(config, 0, asyncio.Event())
        return next(finding.verdict for finding in report.findings if finding.name == "influxdb")

    assert await verdict(url=influxdb.url, database="cellward") == "ok"
    assert await verdict(url=influxdb.url, database="new") == "note"
    assert await verdict(url=influxdb.url, bucket="cellward") == "fail"
    assert await verdict(url=f"http://127.0.0.1:{free_port()}", database="cellward") == "fail"
    assert influxdb.query("SHOW DATABASES") == [{"name": "cellward"}]
    assert influxdb.query("SHOW MEASUREMENTS") == []


async def test_it_shows_what_the_settings_come_to_and_fails_cents(mosquitto):
    changes = {"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port, "site.timezone": "Europe/Berlin"}
    changes["tariff"] = {"import_per_kwh": 0.25, "vat_pct": 20, "export_per_kwh": 8.2}
    report = await check_site(site_config(changes), 0, asyncio.Event())
    details = {finding.name: finding.detail for finding in report.findings}
    assert report.failures[0].name == "tariff.export_per_kwh"
    assert details["price now"] == "import 0.300, export 8.200 EUR per kWh"
    assert details["local time"].endswith("in Europe/Berlin")
    assert 0.01 < float(details["wear"].split()[0]) < 0.2


def test_the_exercise_needs_consent(monkeypatch):
    monkeypatch.setattr("sys.stdin.isatty", lambda: False)
    monkeypatch.setattr("logging.disable", lambda _: None)
    with pytest.raises(UserError, match="agree with --yes"):
        command(DEMO, exercise=True)


@pytest.mark.parametrize(("first_hour", "verdict"), [(-2, "ok"), (-48, "fail")])
async def test_prices_must_cover_the_present(mosquitto, tmp_path, first_hour, verdict):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    rows = [f"{(hour + timedelta(hours=first_hour + n)).isoformat()},80" for n in range(24)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price_eur_mwh", *rows]))
    changes = {"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port}
    changes["prices"] = {"source": "file", "path": tmp_path / "prices.csv"}
    report = await check_site(site_config(changes), 0, asyncio.Event())
    assert [finding.verdict for finding in report.findings if finding.name == "prices"] == [verdict]
