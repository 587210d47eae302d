"""Victron Venus OS over the GX's own MQTT. Only the setpoint override is written, which is kept in RAM."""

import math
import re
from collections import deque
from collections.abc import Callable

from controller.config import Config
from controller.config.device import Commands, SignalName, Write
from controller.devices.device import Clock
from controller.devices.signals import Track
from controller.devices.source import decoded, finite_number
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped

KEEPALIVE_EVERY_S = 30.0
ASK_AGAIN_S = 3.0
HEARTBEAT_LOST_S = 10.0  # it comes every 3 s
QUIETLY = '{"keepalive-options":["suppress-republish"]}'
RIVAL_WRITES = 3
RIVAL_WINDOW_S = 60.0
MAX_PATHS = 2000

SERIAL = "system/0/Serial"
OVERRIDE = "hub4/0/Overrides/Setpoint"
ESS_MODE = "settings/0/Settings/CGwacs/Hub4Mode"
DYNAMIC_ESS = "settings/0/Settings/DynamicEss/Mode"
BATTERY_LIFE = "settings/0/Settings/CGwacs/BatteryLife/State"
KEEP_CHARGED = 9
GRID_SOURCES = (1, 3)  # grid and shore; not a generator
PHASES = "system/0/Ac/Grid/NumberOfPhases"
SOURCE = "system/0/Ac/ActiveIn/Source"
BMS = "system/0/ActiveBmsInstance"
BATTERY = "system/0/Dc/Battery"


def _phases(*groups: str) -> list[str]:
    return [f"system/0/Ac/{group}/L{phase}/Power" for group in groups for phase in (1, 2, 3)]


GRID = _phases("Grid")
# The paths that each signal adds up, and the sign. The GX counts charging as positive.
SUMS: dict[SignalName, tuple[list[str], float]] = {
    "soc_pct": ([f"{BATTERY}/Soc"], 1),
    "grid_w": (GRID, 1),
    "battery_w": ([f"{BATTERY}/Power"], -1),
    "load_w": (_phases("ConsumptionOnInput", "ConsumptionOnOutput"), 1),
    "pv_w": (["system/0/Dc/Pv/Power", *_phases("PvOnGrid", "PvOnOutput", "PvOnGenset")], 1),
    "voltage_v": ([f"{BATTERY}/Voltage"], 1),
    "current_a": ([f"{BATTERY}/Current"], -1),
    "temp_c": ([f"{BATTERY}/Temperature"], 1),
}
LIMITS: dict[SignalName, str] = {"max_charge_a": "MaxChargeCurrent", "max_discharge_a": "MaxDischargeCurrent"}
GUARDS: tuple[SignalName, ...] = (*LIMITS, "temp_c")
# A heartbeat proves only the broker, so these must be heard themselves, and are asked for when quiet.
POLLED: dict[SignalName, str] = {
    "soc_pct": f"{BATTERY}/Soc",
    "grid_w": GRID[0],
    "battery_w": f"{BATTERY}/Power",
}
FILTERS = (
    "system/0/#",
    *(f"battery/+/Info/{limit}" for limit in LIMITS.values()),
    OVERRIDE,
    ESS_MODE,
    DYNAMIC_ESS,
    BATTERY_LIFE,
    "heartbeat",
    "full_publish_completed",
)
NUMBERS = {path for paths, _ in SUMS.values() for path in paths} | {PHASES, SOURCE, BMS, *FILTERS}


class VictronSource:
    is_the_broker = True

    def __init__(self, config: Config, link: Link, dropped: Callable[[Dropped], None], clock: Clock) -> None:
        self._link, self._dropped, self._clock = link, dropped, clock
        self._is_monitor = config.device.monitor
        self._portal = config.device.portal_id
        self._other_portal: str | None = None
        self.on_news: Callable[[], None] = lambda: None
        sources = {name: paths[0].replace("L1", "L*") for name, (paths, _) in SUMS.items()}
        sources |= {"pv_w": "system/0/Dc/Pv, Ac/PvOn*", "load_w": "system/0/Ac/ConsumptionOn*"}
        sources |= {name: f"battery/*/Info/{limit}" for name, limit in LIMITS.items()}
        sources["grid_available"] = SOURCE
        self._max_age_s = max_age_s = config.control.stale_after_s
        self.tracks = {name: Track(name, source, max_age_s, config) for name, source in sources.items()}
        self._values: dict[str, float | None] = {}
        self._heard: set[str] = set()  # the paths since the last `tend`
        self._overrides = deque[float](maxlen=16)
        self._rival_writes_s = deque[float](maxlen=RIVAL_WRITES)
        self._rival_until_s = -math.inf
        self._once_valid: set[SignalName] = set()
        self._start_anew()
        for path in FILTERS:
            link.subscribe(f"N/{self._portal or '+'}/{path}", self._on_message)
        link.on_connect.append(self._start_anew)

    @property
    def commands(self) -> Commands | None:
        if self._portal is None or self._other_portal or not self._is_complete:
            return None
        topic = f"W/{self._portal}/{OVERRIDE}"
        return Commands(
            setpoint=(Write(topic=topic, payload='{"value": $grid_w}'),),
            hand_back=(Write(topic=topic, payload='{"value": null}'),),
        )

    def needed(self) -> list[SignalName]:
        """A plain shunt has no limits or temperature, but a BMS that gave them must go on giving them."""
        return [*(name for name in GUARDS if name in self._once_valid), "grid_available"]

    def problem(self) -> str:
        if self._portal is None:
            return f"no GX found at {self._link.address}; switch on MQTT on the GX, and check its address"
        if self._other_portal:
            return f"two GX devices found, {self._portal} and {self._other_portal}; set device.portal_id"
        if not self._is_streaming():
            return f"the GX {self._portal} does not answer; it needs Venus OS 3.50 or later"
        return "" if self._is_monitor else self._obstacle()

    def _obstacle(self) -> str:
        values = self._values
        if values.get(DYNAMIC_ESS):
            return "Dynamic ESS is on, and would overwrite each setpoint; switch it off on the GX"
        if values.get(ESS_MODE) not in (1, 2):
            return "ESS is missing or under external control; choose an Optimized mode on the GX"
        if OVERRIDE not in values:
            return "the GX has no setpoint override; it needs ESS and Venus OS 3.50 or later"
        if values.get(BATTERY_LIFE) == KEEP_CHARGED:
            return "ESS is set to keep batteries charged, and ignores setpoints; choose an Optimized mode"
        if self._clock() < self._rival_until_s:
            return "another controller writes the GX's setpoint override; stop one of them"
        return ""

    def tend(self, sent: list[str]) -> None:
        now_s = self._clock()
        self._watch_for_a_rival(sent, now_s)
        if self._portal is None or not self._link.is_connected:
            return
        if not self._is_streaming():
            if now_s - self._kept_alive_s >= ASK_AGAIN_S:
                self._start_anew()
                self._keep_alive("", now_s)
            return
        if now_s - self._kept_alive_s >= KEEPALIVE_EVERY_S:
            self._keep_alive(QUIETLY, now_s)
        self._update_tracks(now_s)
        for name, path in POLLED.items():
            if now_s - self.tracks[name].heard_s >= self._max_age_s / 4:
                self._link.publish(f"R/{self._portal}/{path}", "")

    def _start_anew(self) -> None:
        self._values.clear()
        self._is_complete = False
        self._kept_alive_s = self._beat_s = -math.inf
        self.on_news()

    def _is_streaming(self) -> bool:
        return self._is_complete and self._clock() - self._beat_s < HEARTBEAT_LOST_S

    def _keep_alive(self, options: str, now_s: float) -> None:
        self._kept_alive_s = now_s
        self._link.publish(f"R/{self._portal}/keepalive", options)

    def _on_message(self, message: Message) -> None:
        _, portal, path = [*message.topic.split("/", 2), ""][:3]
        if path == SERIAL and message.payload and re.fullmatch(r"[\w-]{1,64}", portal, re.ASCII):
            if self._portal is None:
                self._portal = portal
                self.on_news()
            elif portal != self._portal:
                self._other_portal = portal
        if portal != self._portal or message.retain:
            return
        if path == "heartbeat":
            self._beat_s = self._clock()
        elif path == "full_publish_completed":
            # Another client's may have begun before this one listened, but then ours follows.
            if self._kept_alive_s > -math.inf:
                self._is_complete, self._beat_s = True, self._clock()
                self.on_news()
        elif path in NUMBERS or (path.startswith("battery/") and len(self._values) < MAX_PATHS):
            try:
                self._note(path, message.payload)
            except Dropped as dropped:
                self._dropped(dropped)

    def _note(self, path: str, payload: bytes) -> None:
        """An empty payload says that the device has left, and null that the value is not valid."""
        document = decoded(payload) if payload else {"value": None}
        if not isinstance(document, dict) or "value" not in document:
            raise Dropped("junk", f"{path} has no value")
        value = finite_number(document["value"])
        is_change = value != self._values.get(path)
        self._values[path] = value
        self._heard.add(path)
        if is_change and path == OVERRIDE and value is not None:
            self._overrides.append(value)
        elif is_change and (path in GRID or path == SOURCE or path.startswith("battery/")):
            self.on_news()

    def _update_tracks(self, now_s: float) -> None:
        heard, self._heard = self._heard, set()
        for name, track in self.tracks.items():
            value = self._value_of(name)
            paths = SUMS[name][0] if name in SUMS else None
            if value is None:
                track.forget("the GX has no value")
            elif paths is None or heard.intersection(paths):
                track.offer(value + 0.0, now_s)
                self._once_valid.add(name)
            elif name not in POLLED:
                track.renew(now_s)

    def _value_of(self, name: SignalName) -> float | None:
        values = self._values
        source = values.get(SOURCE)
        if name == "grid_available":
            return None if source is None else float(source in GRID_SOURCES)
        if name in LIMITS:
            return values.get(self._limit_path(name))
        paths, sign = SUMS[name]
        known = [value for path in paths if (value := values.get(path)) is not None]
        if name == "grid_w" and source is not None and source not in GRID_SOURCES:
            return 0.0
        if name == "grid_w" and len(known) < (values.get(PHASES) or math.inf):
            return None
        return sign * sum(known) if known else None

    def _limit_path(self, name: SignalName) -> str:
        instance = self._values.get(BMS)
        return "" if instance is None else f"battery/{instance:.0f}/Info/{LIMITS[name]}"

    def _watch_for_a_rival(self, sent: list[str], now_s: float) -> None:
        """Finds a writer that does not announce itself, by overrides that are not ours."""
        while self._overrides:
            is_ours = f'{{"value": {self._overrides.popleft():.0f}}}' in sent
            if now_s < self._rival_until_s and not is_ours:
                self._rival_until_s = now_s + RIVAL_WINDOW_S
            elif sent and not is_ours:
                self._rival_writes_s.append(now_s)
                if sum(now_s - time_s < RIVAL_WINDOW_S for time_s in self._rival_writes_s) == RIVAL_WRITES:
                    self._rival_until_s = now_s + RIVAL_WINDOW_S
