"""Announces the site to Home Assistant, by MQTT device discovery, and feeds its entities."""

import asyncio
from datetime import datetime
from typing import Any

from controller import __version__
from controller.config import Config
from controller.config.connections import HomeAssistant
from controller.control.machine import Mode, StateChange
from controller.control.states import PowerBalance
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import encode, topic
from controller.planning.strategies import STRATEGIES
from controller.service.listener import Listener
from controller.telemetry.reports import Report, Reports
from controller.telemetry.topics import StatusTopics

STATE_EVERY_S = 10.0  # Home Assistant stores every change, so it gets fewer than `status` has
LONGEST_STATE = 255

MODE_SWITCHES = {"pause": "Pause", "hold": "Hold", "charge": "Charge now"}
# From "90 by 18:00 until tomorrow 12:00". An empty text cancels.
GOAL_COMMAND = (
    "{% set level, _, times = value.partition(' by ') %}{% set by, _, end = times.partition(' until ') %}"
    "{{ ({'goal_pct': level.strip(' %') | float(-1), 'by': by, 'until': end or none}"
    " if value.strip() else {'cancel': 'goal'}) | tojson }}"
)
AWAY_COMMAND = "{{ ({'away': true, 'until': value} if value.strip() else {'cancel': 'away'}) | tojson }}"

POWERS = {"load": "Load", "pv": "PV", "wind": "Wind", "battery": "Battery", "grid": "Grid"}
COUNTERS = {
    "import": "Grid import",
    "export": "Grid export",
    "pv": "PV energy",
    "wind": "Wind energy",
    "charge": "Battery charged",
    "discharge": "Battery discharged",
}


class HomeAssistantEntities(Listener):
    def __init__(self, reports: Reports, topics: StatusTopics, link: Link, settings: HomeAssistant) -> None:
        self._reports, self._topics, self._link, self._settings = reports, topics, link, settings
        self._refusal = ""  # of the last order, until the next regular state
        self._config = reports.loop.config
        link.on_connect.append(self._announce)
        link.subscribe(f"{settings.discovery_prefix}/status", self._on_birth)
        topics.on_first_status.append(self._publish_state)

    def on_order(self, refusal: str) -> None:
        self._refusal = refusal
        self._publish_soon()

    def on_change(self, change: StateChange) -> None:
        if change.region == "supervisor":
            self._publish_soon()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(STATE_EVERY_S)
            self._publish_state()
            self._refusal = ""

    def _on_birth(self, message: Message) -> None:
        if message.payload == b"online":
            self._announce()

    def _announce(self) -> None:
        config = self._config
        name = f"{self._settings.discovery_prefix}/device/cellward_{config.site.id}/config"
        self._link.publish(name, encode(discovery(config, self._settings)), retain=True)
        self._publish_state()

    def _publish_soon(self) -> None:
        asyncio.get_running_loop().call_soon(self._publish_state)

    def _publish_state(self) -> None:
        if not self._reports.device.is_second and (status := self._topics.publish_status()):
            state = status | {"health": self._reports.health(), "shown": self._shown(status)}
            self._link.publish(topic(self._config.site.id, "home_assistant"), encode(state))

    def _shown(self, status: Report) -> dict[str, str]:
        """The orders and warnings as entities show them, cut to the longest state that is allowed."""
        orders, zone = {order["name"]: order for order in status["orders"]}, self._config.site.zone

        def written(name: str, key: str) -> str:
            return f"{datetime.fromtimestamp(orders[name][key], zone):%Y-%m-%d %H:%M}"

        sentences = "; ".join(order["text"] for order in orders.values())
        shown = {
            "orders": f"Refused: {self._refusal}" if self._refusal else sentences or "No orders",
            "warnings": "; ".join(status["warnings"]) or "No warnings",
            "mode": orders["mode"]["kind"] if "mode" in orders else "auto",
            "away": written("away", "until") if "away" in orders else "",
            "goal": "",
        }
        if "goal" in orders:
            times = f"by {written('goal', 'by')} until {written('goal', 'until')}"
            shown["goal"] = f"{orders['goal']['soc_pct']:g} {times}"
        return {key: text[:LONGEST_STATE] for key, text in shown.items()}


def discovery(config: Config, settings: HomeAssistant) -> dict[str, Any]:
    site_id = config.site.id
    components = _sensors(config.site.currency) | _controls(config, settings)
    return {
        "device": {
            "identifiers": [f"cellward_{site_id}"],
            "name": f"Cellward {site_id}",
            "sw_version": __version__,
        },
        "origin": {"name": "Cellward", "sw_version": __version__},
        "state_topic": topic(site_id, "home_assistant"),
        "availability_topic": topic(site_id, "availability"),
        "components": {
            key: {**one, "unique_id": f"cellward_{site_id}_{key}"} for key, one in components.items()
        },
    }


def _value(path: str, digits: int | None = None) -> str:
    """A null renders as `None`, which Home Assistant shows as unknown."""
    value = f"value_json.{path}"
    return f"{{{{ {value} }}}}" if digits is None else f"{{{{ {value} | round({digits}, default=None) }}}}"


def _number_sensor(
    name: str, path: str, unit: str, digits: int, device_class: str | None, state_class: str = "measurement"
) -> dict[str, Any]:
    sensor = {"platform": "sensor", "name": name, "value_template": _value(path, digits)}
    sensor |= {"unit_of_measurement": unit, "state_class": state_class}
    return sensor | ({"device_class": device_class} if device_class else {})


def _sensors(currency: str) -> dict[str, dict[str, Any]]:
    def text(name: str, path: str, options: list[str] | None = None) -> dict[str, Any]:
        sensor = {"platform": "sensor", "name": name, "value_template": _value(path)}
        return sensor | ({"device_class": "enum", "options": options} if options else {})

    powers = {
        f"{key}_power": _number_sensor(f"{name} power", f"{key}_w", "W", 0, "power")
        for key, name in POWERS.items()
    }
    counters = {
        f"{key}_energy": _number_sensor(name, f"totals.{key}_kwh", "kWh", 3, "energy", "total_increasing")
        for key, name in COUNTERS.items()
    }
    return {
        **powers,
        **counters,
        "soc": _number_sensor("State of charge", "soc_pct", "%", 1, "battery"),
        "health": _number_sensor("Battery health", "health.health_pct", "%", 1, None),
        "capacity": _number_sensor("Battery capacity", "health.capacity_kwh", "kWh", 2, "energy_storage"),
        "import_price": _number_sensor("Import price", "import_price", f"{currency}/kWh", 4, None),
        "export_price": _number_sensor("Export price", "export_price", f"{currency}/kWh", 4, None),
        "savings": _number_sensor(
            "Bill savings", "totals.saved_against_no_battery", currency, 2, "monetary", "total"
        ),
        "total_savings": _number_sensor(
            "Savings against self-consumption", "totals.saved_total", currency, 2, "monetary", "total"
        ),
        "orders": text("Orders", "shown.orders"),
        "warnings": text("Warnings", "shown.warnings"),
        "mode": text("Mode", "mode", [mode.value for mode in Mode]),
        "power_balance": text("Action", "power_balance", [state.name.lower() for state in PowerBalance]),
    }


def _controls(config: Config, settings: HomeAssistant) -> dict[str, dict[str, Any]]:
    battery, duration_s = config.battery, settings.manual_duration_s
    controls: dict[str, dict[str, Any]] = {
        "strategy": {
            "platform": "select",
            "name": "Strategy",
            "options": list(STRATEGIES),
            "value_template": _value("strategy"),
            "command_template": '{"strategy": "{{ value }}"}',
        },
        "reserve": {
            "platform": "number",
            "name": "Backup reserve",
            "min": 0,
            "max": battery.soc_max_pct,
            "unit_of_measurement": "%",
            "value_template": _value("reserve_pct"),
            "command_template": '{"reserve_pct": {{ value }} }',
        },
        "manual_power": {
            "platform": "number",
            "name": f"Manual power for {duration_s / 60:g} min",
            "min": -1000 * battery.max_charge_kw,
            "max": 1000 * battery.max_discharge_kw,
            "step": 10,
            "mode": "box",
            "unit_of_measurement": "W",
            "value_template": _value("manual_w"),
            "command_template": f'{{"battery_w": {{{{ value }}}}, "duration_s": {duration_s}}}',
        },
        "resume": {"platform": "button", "name": "End manual control", "payload_press": '{"mode": "auto"}'},
        "goal": {
            "platform": "text",
            "name": "Charge goal",
            "value_template": _value("shown.goal"),
            "command_template": GOAL_COMMAND,
        },
        "away": {
            "platform": "text",
            "name": "Away until",
            "value_template": _value("shown.away"),
            "command_template": AWAY_COMMAND,
        },
    }
    for mode, name in MODE_SWITCHES.items():
        controls[mode] = {
            "platform": "switch",
            "name": f"{name} for {duration_s / 60:g} min",
            "value_template": f"{{{{ 'ON' if value_json.shown.mode == '{mode}' else 'OFF' }}}}",
            "state_on": "ON",
            "state_off": "OFF",
            "payload_on": encode({"mode": mode, "duration_s": duration_s}).decode(),
            "payload_off": '{"mode": "auto"}',
        }
    return {
        key: control | {"command_topic": topic(config.site.id, "command")}
        for key, control in controls.items()
    }
