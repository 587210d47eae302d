"""The entities in Home Assistant's own core."""

import re

import pytest

from tests.support.home_assistant import HomeAssistant, MosquittoWithSocket
from tests.support.probe import Probe
from tests.support.servers import wait_until
from tests.support.sites import DEMO, running, set_flags

pytestmark = pytest.mark.slow

NOON_S = 1_721_556_000  # Sunday 21 July 2024 in Copenhagen
# The action, the entity, its value, and the order that Home Assistant then shows.
ORDERS = [
    ("switch.turn_on", "hold_for_60_min", None, "Hold the charge until 13:"),
    ("switch.turn_on", "pause_for_60_min", None, "Leave the battery to its own control until 13:"),
    ("switch.turn_on", "charge_now_for_60_min", None, "Charge to 95 % now"),
    ("switch.turn_off", "charge_now_for_60_min", None, "No orders"),
    (
        "text.set_value",
        "charge_goal",
        "90 % by 18:00 until 12:00",
        "by 18:00 and keep it until tomorrow 12:00",
    ),
    ("text.set_value", "charge_goal", '90 by "soon"', "Refused"),
    ("text.set_value", "charge_goal", "", "No orders"),
    ("text.set_value", "away_until", "2024-08-03 09:30", "Away until Sat 3 Aug 09:30"),
    ("text.set_value", "away_until", "", "No orders"),
    ("number.set_value", "backup_reserve", 30, "Keep a reserve of 30 %"),
    ("number.set_value", "manual_power_for_60_min", -500, "Charge at 500 W"),
]


def test_every_order_can_be_given_and_no_entity_makes_it_complain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with (
        MosquittoWithSocket(tmp_path_factory.mktemp("mqtt")) as broker,
        HomeAssistant(tmp_path_factory.mktemp("ha"), {}, broker) as home,
        Probe(broker.port) as probe,
    ):
        settings = {
            "site.id": "test",
            "site.state_dir": folder,
            "mqtt.port": broker.port,
            "home_assistant": "{}",
        }
        settings |= {"mqtt.host": "127.0.0.1", "control.stale_after_s": 3000, "strategy.name": "day_phase"}
        with running("controller", "run", "-c", DEMO, *set_flags(settings), log=folder / "log"):
            probe.wait_for("availability", "online".__eq__)
            probe.send("measurement", {"time": NOON_S, "soc_pct": 61, "load_w": 500, "lockstep": True})

            def wait_for(entity, text):
                wait_until(lambda: text in (home.state(entity) or ""), f"{text} in {entity}", 120)

            wait_for("sensor.cellward_test_state_of_charge", "61")
            for action, name, value, shown in ORDERS:
                entity = f"{action.partition('.')[0]}.cellward_test_{name}"
                home.call(action, entity_id=entity, **({} if value is None else {"value": value}))
                wait_for("sensor.cellward_test_orders", shown)
                if action == "switch.turn_on":
                    wait_for(entity, "on")
            probe.send("command", {"battery_w": -90_000})
            wait_for("number.cellward_test_manual_power_for_60_min", "-5000")
        log = (home.folder / "home-assistant.log").read_text()
    assert [line for line in log.splitlines() if re.search("cellward[_/]test|value_json", line)] == []
