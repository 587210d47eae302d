"""`cellward run` as a process, against real Mosquitto."""

import itertools
import signal
import socket
import time
from contextlib import contextmanager

import pytest

from tests.support.probe import Probe
from tests.support.servers import wait_until
from tests.support.sites import DEMO, running, set_flags

START_S = 1_721_563_200


@pytest.fixture
def probe(mosquitto):
    with Probe(mosquitto.port) as probe:
        yield probe


@pytest.fixture
def service(mosquitto, probe, tmp_path):
    @contextmanager
    def start(changes=None):
        own = {
            "site.id": "test",
            "site.state_dir": tmp_path,
            "mqtt.host": "127.0.0.1",
            "mqtt.port": mosquitto.port,
        }
        flags = set_flags(
            own | {"control.stale_after_s": 600, "strategy.name": "self_consumption"} | (changes or {})
        )
        with running("controller", "run", "-c", DEMO, *flags, log=tmp_path / "log") as process:
            probe.wait_for("availability", "online".__eq__)
            yield process
        probe.wait_for("availability", "offline".__eq__)

    return start


def measure(probe, after_s, **readings):
    time_s = START_S + after_s
    probe.send("measurement", {"time": time_s, "soc_pct": 50, "load_w": 800, "lockstep": True} | readings)
    return wait_until(lambda: [s for s in probe.seen["setpoint"] if s["time"] == time_s], "an answer")[0]


def is_hand_back(setpoint):
    return setpoint["battery_w"] is None


def test_bad_messages_are_counted_and_a_silent_database_delays_nothing(service, probe):
    probe.send("measurement", {"time": START_S + 99, "soc_pct": 50, "load_w": 1}, retain=True)
    probe.send("command", {"battery_w": -5000}, retain=True)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with service({"influxdb.url": url, "influxdb.database": "x"}):
            assert measure(probe, 10) == {
                "time": START_S + 10,
                "battery_w": 800,
                "valid_s": 15,
                "min_battery_w": -5000,
                "max_battery_w": 5000,
            }
            for payload in (b"\xff", "{}", " " * 100_000, {"time": START_S, "soc_pct": 50, "load_w": 1}):
                probe.send("measurement", payload)
            measure(probe, 11)
            status = probe.wait_for("status", lambda status: status["ticks"] == 2)
            assert status["dropped"] == {"junk": 2, "oversized": 1, "retained": 2, "out_of_order": 1}
            assert len(probe.seen["setpoint"]) == 2
            silent.close()
    assert is_hand_back(probe.seen["setpoint"][-1])


def test_stale_data_and_a_lost_broker_hand_back_and_recover(service, probe, mosquitto, tmp_path):
    with service({"control.stale_after_s": 0.5}):
        assert measure(probe, 0)["battery_w"] == 800
        probe.wait_for("setpoint", is_hand_back)
        probe.wait_for("status", lambda status: status["mode"] == "failsafe" and status["soc_pct"] is None)
    assert "running -> failsafe: no valid measurement for 0.5 s" in (tmp_path / "log").read_text()

    with service():
        measure(probe, 1)
        mosquitto.stop()
        probe.seen.clear()
        mosquitto.start()
        probe.wait_for("status", lambda status: "broker" in status["reason"])
        assert measure(probe, 2)["battery_w"] == 800


def test_ageing_counters_and_orders_survive_a_restart_and_a_kill_leaves_the_will(service, probe):
    with service() as process:
        probe.send("command", {"strategy": "day_phase", "reserve_pct": 10})
        for hour, soc_pct in zip(range(49), itertools.cycle([20, 40, 60, 80, 60, 40])):
            measure(probe, hour * 3600, soc_pct=soc_pct)
        totals = probe.wait_for("status", lambda status: status["ticks"] == 49)["totals"]
        health = probe.wait_for("health", lambda health: health["time"] == START_S + 48 * 3600)
    assert process.returncode == 0
    assert health["cycle_fade_pct"] > 0.1
    probe.seen.clear()
    with service() as process:
        status = probe.wait_for("status")
        assert (status["totals"], status["strategy"], status["reserve_pct"]) == (totals, "day_phase", 10)
        assert probe.wait_for("health")["cycle_fade_pct"] == health["cycle_fade_pct"]
        process.send_signal(signal.SIGKILL)


def test_a_price_file_reaches_the_plan_and_is_reported_when_it_runs_out(service, probe, tmp_path):
    hour_s = int(time.time()) // 3600 * 3600
    path = tmp_path / "prices.csv"
    path.write_text("time,price_eur_mwh\n" + "".join(f"{hour_s + n * 3600},60\n" for n in range(-2, 48)))
    settings = {"prices.source": "file", "prices.path": path}
    with service(settings):
        ticks = itertools.count(hour_s - START_S)

        def planned_price():
            measure(probe, next(ticks))
            return any(plan["slots"][0]["import_price"] == 0.2 for plan in probe.seen["plan"])

        wait_until(planned_price, "a plan with the file's price")
        assert probe.wait_for("status")["warnings"] == []
    with service(settings | {"prices.path": tmp_path / "absent.csv"}):
        probe.wait_for("status", lambda status: "absent.csv" in str(status["warnings"]))
