"""Victron Venus OS over the GX's own MQTT. Only overrides are written, which are kept in RAM."""

import json
import math
import re
from collections import deque
from collections.abc import Mapping, Sequence

from controller.config import Config
from controller.config.device import SignalName
from controller.devices.command import Action, Capabilities, Command
from controller.devices.mqtt.driver import LAST_WILL, RENEW_S, MqttDriver
from controller.devices.payloads import decoded, finite_number
from controller.devices.signals import Track
from controller.devices.transport import Context, DeviceError, Settings, Transport, Write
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
MAX_CHARGE = "hub4/0/Overrides/MaxChargePower"
MAX_DISCHARGE = "hub4/0/Overrides/MaxDischargePower"
RELEASED = {OVERRIDE: None, MAX_CHARGE: None, MAX_DISCHARGE: -1}  # as Victron's own code ends each
LEAST_LIMIT_W = 1  # as Victron's own code sends, since 0 may be taken for no limit
DC_FEED_IN = "settings/0/Settings/CGwacs/OvervoltageFeedIn"
NO_AC_FEED_IN = "settings/0/Settings/CGwacs/PreventFeedback"
FEED_IN_LIMIT = "settings/0/Settings/CGwacs/MaxFeedInPower"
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
AC_PV = _phases("PvOnGrid", "PvOnOutput", "PvOnGenset")
# The paths that each signal adds up, and the sign. The GX counts charging as positive.
SUMS: dict[SignalName, tuple[list[str], float]] = {
    "soc_pct": ([f"{BATTERY}/Soc"], 1),
    "grid_w": (GRID, 1),
    "battery_w": ([f"{BATTERY}/Power"], -1),
    "load_w": (_phases("ConsumptionOnInput", "ConsumptionOnOutput"), 1),
    "pv_w": (["system/0/Dc/Pv/Power", *AC_PV], 1),
    "voltage_v": ([f"{BATTERY}/Voltage"], 1),
    "current_a": ([f"{BATTERY}/Current"], -1),
    "temp_c": ([f"{BATTERY}/Temperature"], 1),
    "grid_l1_w": (GRID[:1], 1),
    "grid_l2_w": (GRID[1:2], 1),
    "grid_l3_w": (GRID[2:], 1),
    "min_soc_pct": (["system/0/Control/ActiveSocLimit"], 1),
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
    MAX_CHARGE,
    MAX_DISCHARGE,
    DC_FEED_IN,
    NO_AC_FEED_IN,
    FEED_IN_LIMIT,
    ESS_MODE,
    DYNAMIC_ESS,
    BATTERY_LIFE,
    "heartbeat",
    "full_publish_completed",
)
NUMBERS = {path for paths, _ in SUMS.values() for path in paths} | {PHASES, SOURCE, BMS, *FILTERS}


def open_transport(context: Context) -> Transport:
    assert context.link is not None
    return VictronTransport(context, context.link)


class VictronDriver(MqttDriver):
    """A range goes out as a grid target and two limits, which the GX itself enforces."""

    releases_at_start = False
    is_unconfirmed = True

    def __init__(self, gx: "VictronTransport", link: Link, config: Config) -> None:
        super().__init__(link, config.device.mqtt or config.mqtt)
        self._gx = gx
        self.sent = deque[tuple[str, str]](maxlen=192)

    @property
    def capabilities(self) -> Capabilities:
        action = Action.WINDOW if {MAX_CHARGE, MAX_DISCHARGE} <= self._gx.limit_paths else Action.POWER
        return Capabilities(frozenset({action}), window_has_target=True, guard=LAST_WILL, renew_s=RENEW_S)

    def command_writes(self, command: Command, owner: Settings) -> list[Write]:
        """The limits first, so that a new target never acts under old ones."""
        values = {
            MAX_CHARGE: max(round(-command.min_battery_w), LEAST_LIMIT_W),
            MAX_DISCHARGE: max(round(command.max_battery_w), LEAST_LIMIT_W),
            OVERRIDE: round(command.grid_w),
        }
        if command.action is Action.WINDOW and command.min_battery_w == command.max_battery_w == 0:
            values[OVERRIDE] = 0
        return self._writes(values)

    def release_writes(self, owner: Settings) -> list[Write]:
        return self._writes(RELEASED)

    def _writes(self, values: Mapping[str, int | None]) -> list[Write]:
        if (portal := self._gx.portal) is None:
            raise DeviceError(self._gx.problem())
        return [
            Write(f"W/{portal}/{path}", json.dumps({"value": value}))
            for path, value in values.items()
            if path == OVERRIDE or path in self._gx.limit_paths
        ]

    async def write(self, writes: Sequence[Write]) -> None:
        self.sent.extend((write.key.split("/", 2)[2], write.value) for write in writes)
        await super().write(writes)

    def is_ours(self, path: str, value: float | None) -> bool:
        if value is None or value == RELEASED[path]:
            return False
        return (path, json.dumps({"value": round(value)})) in self.sent

    @property
    def is_commanding(self) -> bool:
        return bool(self.sent) and json.loads(self.sent[-1][1])["value"] != RELEASED[self.sent[-1][0]]

    async def holds(self, write: Write) -> bool | None:
        """Asked only of a hand-back, which holds too where another controller has written since."""
        path = write.key.split("/", 2)[2]
        return not self.is_ours(path, self._gx.value(path)) if self._gx.is_streaming() else None


class VictronTransport(Transport):
    def __init__(self, context: Context, link: Link) -> None:
        super().__init__()
        config = context.config
        self._link, self._dropped, self._clock = link, context.on_dropped, context.clock
        self.driver = self._driver = VictronDriver(self, link, config)
        self.limit_paths: set[str] = set()  # those that this GX has
        self._has_ac_pv = self._was_complete = False
        self._is_monitor = config.device.monitor
        self._portal = config.device.portal_id
        self._other_portal: str | None = None
        self.on_news = context.on_news
        sources = {name: paths[0].replace("L1", "L*") for name, (paths, _) in SUMS.items()}
        sources |= {"pv_w": "system/0/Dc/Pv, Ac/PvOn*", "load_w": "system/0/Ac/ConsumptionOn*"}
        sources |= {name: f"battery/*/Info/{limit}" for name, limit in LIMITS.items()}
        sources |= {name: SUMS[name][0][0] for name in ("grid_l1_w", "grid_l2_w", "grid_l3_w")}
        sources |= {"grid_available": SOURCE, "max_export_w": "settings/0/Settings/CGwacs/*FeedIn*"}
        self._max_age_s = max_age_s = config.control.stale_after_s
        self.tracks = {name: Track(name, source, max_age_s, config) for name, source in sources.items()}
        for name in GUARDS:
            self.tracks[name].is_optional = True  # a plain shunt has none
        self._values: dict[str, float | None] = {}
        self._heard: set[str] = set()  # the paths since the last `refresh`
        self._overrides = deque[float](maxlen=16)
        self._rival_writes_s = deque[float](maxlen=RIVAL_WRITES)
        self._rival_until_s = -math.inf
        self._start_anew()
        for path in FILTERS:
            link.subscribe(f"N/{self._portal or '+'}/{path}", self._on_message)
        link.on_connect.append(self._start_anew)

    @property
    def portal(self) -> str | None:
        """Once it is sure which GX is meant, and what it takes."""
        return self._portal if self._was_complete and not self._other_portal else None

    def value(self, path: str) -> float | None:
        return self._values.get(path)

    def problem(self) -> str:
        if not self._link.is_connected:
            return self._link.outage()
        if self._portal is None:
            return f"no GX found at {self._link.address}; switch on MQTT on the GX, and check its address"
        if self._other_portal:
            return f"two GX devices found, {self._portal} and {self._other_portal}; set device.portal_id"
        if not self.is_streaming():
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

    def refresh(self) -> None:
        now_s = self._clock()
        self._watch_for_a_rival(now_s)
        if self._portal is None or not self._link.is_connected:
            return
        if not self.is_streaming():
            if now_s - self._kept_alive_s >= ASK_AGAIN_S:
                if self._is_complete:  # or else a slow answer to the last request may be half in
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

    def is_streaming(self) -> bool:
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
                self._is_complete, self._was_complete, self._beat_s = True, True, self._clock()
                self.limit_paths = self._values.keys() & {MAX_CHARGE, MAX_DISCHARGE}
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
            elif name not in POLLED:
                track.renew(now_s)

    def _value_of(self, name: SignalName) -> float | None:
        values = self._values
        source = values.get(SOURCE)
        if name == "grid_available":
            return None if source is None else float(source in GRID_SOURCES)
        if name == "max_export_w":
            return self._max_export_w()
        if name in LIMITS:
            return values.get(self._limit_path(name))
        paths, sign = SUMS[name]
        known = [value for path in paths if (value := values.get(path)) is not None]
        if name == "grid_w" and source is not None and source not in GRID_SOURCES:
            return 0.0
        if name == "grid_w" and len(known) < (values.get(PHASES) or math.inf):
            return None
        return sign * sum(known) if known else None

    def _max_export_w(self) -> float | None:
        """Feed-in is off unless it is allowed for a kind of PV that the site has."""
        values = self._values
        self._has_ac_pv |= any(values.get(path) is not None for path in AC_PV)  # its paths go at night
        dc_feed_in = values.get(DC_FEED_IN)
        if (not dc_feed_in and values.get(NO_AC_FEED_IN)) or (dc_feed_in == 0 and not self._has_ac_pv):
            return 0.0
        limit_w = values.get(FEED_IN_LIMIT)
        return limit_w if limit_w is not None and limit_w >= 0 else None

    def _limit_path(self, name: SignalName) -> str:
        instance = self._values.get(BMS)
        return "" if instance is None else f"battery/{instance:.0f}/Info/{LIMITS[name]}"

    def _watch_for_a_rival(self, now_s: float) -> None:
        """Finds a writer that does not announce itself, by overrides that are not ours."""
        while self._overrides:
            is_ours = self._driver.is_ours(OVERRIDE, self._overrides.popleft())
            if now_s < self._rival_until_s and not is_ours:
                self._rival_until_s = now_s + RIVAL_WINDOW_S
            elif self._driver.is_commanding and not is_ours:
                self._rival_writes_s.append(now_s)
                if sum(now_s - time_s < RIVAL_WINDOW_S for time_s in self._rival_writes_s) == RIVAL_WRITES:
                    self._rival_until_s = now_s + RIVAL_WINDOW_S
