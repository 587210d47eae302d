"""Turns setpoints into a device's own messages, and sees to it that none outlives its lease."""

import logging
import math
from collections import deque
from string import Template
from typing import NamedTuple

from controller.config.device import Commands, Write
from controller.devices.flash import FlashLedger
from controller.devices.outlet import Outlet

log = logging.getLogger(__name__)

PLACEHOLDERS = ("battery_w", "charge_w", "discharge_w", "grid_w", "valid_s")
REPEAT_EVERY_S = 5.0  # a setting in RAM may lapse, or be lost in a reboot
FLASH_INTERVAL_S = 300.0
INSIST_S = 300.0  # longer than a device can be away unnoticed
SAME_POWER_W = 50.0


class Demand(NamedTuple):
    battery_w: float
    net_load_w: float
    valid_s: float


class Outgoing(NamedTuple):
    topic: str
    payload: str
    flash: bool


def _stored(messages: list[Outgoing]) -> dict[str, str]:
    return {message.topic: message.payload for message in messages if message.flash}


def uses_flash(commands: Commands) -> bool:
    return any(write.flash for write in commands.setpoint + commands.hand_back)


class Commander:
    def __init__(self, commands: Commands, outlet: Outlet, flash: FlashLedger) -> None:
        self._commands, self._outlet, self._flash = commands, outlet, flash
        self._flash_topics = {write.topic for write in commands.setpoint + commands.hand_back if write.flash}
        self._hand_back = [self._rendered(write, Demand(0, 0, 0)) for write in commands.hand_back]
        self._wears_flash = any(write.topic in self._flash_topics for write in commands.setpoint)
        usual_interval_s = FLASH_INTERVAL_S if self._wears_flash else 0.0
        self._interval_s = usual_interval_s if commands.min_interval_s is None else commands.min_interval_s
        self.battery_w: float | None = None  # what the device was last told
        self._aims_at_grid = any(
            "grid_w" in Template(write.payload).get_identifiers() for write in commands.setpoint
        )
        self._grid_w = 0.0
        self.recent = deque[str](maxlen=64)
        self._sent: list[Outgoing] = []
        self._sent_s = self._changed_s = self._lease_end_s = -math.inf
        self._owes_hand_back = True  # nobody knows what an earlier run left behind
        self._is_heard = False
        self._insist_until_s = self._insisted_s = -math.inf
        self._unheard = [m for m in self._hand_back if m.topic in flash.in_doubt]  # what it may have missed
        self._is_out_of_budget = False
        outlet.on_break = self.lose_track

    @property
    def target_w(self) -> float | None:
        """The power that the device regulates to, at its battery or at the meter."""
        return self._grid_w if self._aims_at_grid and self.battery_w is not None else self.battery_w

    @property
    def owes_hand_back(self) -> bool:
        return self._owes_hand_back

    def lose_track(self) -> None:
        self._owes_hand_back = True

    def stand_by(self) -> None:
        """Another controller writes now, so what the settings hold is no longer known."""
        self.lose_track()
        self._flash.held.clear()

    def force(self, demand: Demand, now_s: float) -> None:
        if self._owes_hand_back or self._needs_no_command(demand):
            self.hand_back()
            return
        wills = [(message.topic, message.payload) for message in self._hand_back]
        if not (self._outlet.is_open and self._outlet.arm(wills)):
            return
        self._lease_end_s = now_s + demand.valid_s
        battery_w = self._paced_w(demand.battery_w, now_s)
        if battery_w is None:
            return
        when = "charging" if battery_w < 0 else "not_charging"
        demand = demand._replace(battery_w=battery_w)
        messages = [self._rendered(w, demand) for w in self._commands.setpoint if w.when in (None, when)]
        if messages == self._sent and now_s - self._sent_s < REPEAT_EVERY_S:
            return
        due = self._due(messages)
        if not (self._can_afford(due) and self._flash.spend(_stored(due), only_if_saved=True)):
            self.hand_back()
            return
        if messages != self._sent:
            self._changed_s = now_s
        self.battery_w, self._sent, self._sent_s, self._unheard = battery_w, messages, now_s, []
        self._grid_w = demand.net_load_w - battery_w
        self._write(due)

    def hand_back(self) -> None:
        """Never refused. If it cannot be sent now, `tend` sends it when it can."""
        self._owes_hand_back |= self.battery_w is not None
        self.battery_w, self._sent = None, []
        if self._owes_hand_back and self._outlet.is_open:
            self._owes_hand_back = False
            due = self._due(self._hand_back)
            self._flash.spend(_stored(due), in_doubt=not self._is_heard)
            self._write(due)
            self._unheard = [m for m in self._hand_back if m in due or m in self._unheard]

    def tend(self, now_s: float) -> None:
        if self.battery_w is not None and now_s >= self._lease_end_s:
            log.warning("the setpoint was not renewed in time; handing the battery back")
            self.hand_back()
        elif self._owes_hand_back:
            self.hand_back()

    def insist(self, now_s: float) -> None:
        """Nothing confirms a hand-back, so repeat what of it costs no flash while it may have been missed."""
        if self.battery_w is not None or not self._is_heard:
            self._insist_until_s = now_s + INSIST_S
        if self.battery_w is not None or self._owes_hand_back or self._insisted_s == -math.inf:
            self._insisted_s = now_s
        elif self._insisted_s + REPEAT_EVERY_S <= now_s < self._insist_until_s and self._outlet.is_open:
            self._insisted_s = now_s
            self._write([message for message in self._hand_back if not message.flash])

    def hears(self, is_heard: bool) -> None:
        """A device that was silent may have missed the hand-back, which is then repeated once."""
        if is_heard and not self._is_heard and self._outlet.is_open:
            self._flash.spend(_stored(self._unheard))
            self._write(self._unheard)
            self._unheard = []
        if self._outlet.is_open or not is_heard:
            self._is_heard = is_heard

    def _needs_no_command(self, demand: Demand) -> bool:
        """Following the load through flash would wear it out, and the device does that by itself."""
        if not self._wears_flash or abs(demand.battery_w - demand.net_load_w) > SAME_POWER_W:
            return False
        return self.battery_w != 0 or abs(demand.battery_w) > SAME_POWER_W

    def _paced_w(self, wanted_w: float, now_s: float) -> float | None:
        """Rounded towards zero. Less power goes out at once, while more waits for the interval."""
        step_w, held_w = self._commands.step_w, self.battery_w
        wanted_w = math.trunc(wanted_w / step_w) * step_w
        is_more = held_w is None or (held_w * wanted_w >= 0 and abs(wanted_w) > abs(held_w))
        return held_w if is_more and now_s - self._changed_s < self._interval_s else wanted_w

    def _rendered(self, write: Write, demand: Demand) -> Outgoing:
        battery_w = demand.battery_w
        powers_w = {
            "battery_w": battery_w,
            "charge_w": max(-battery_w, 0.0),
            "discharge_w": max(battery_w, 0.0),
            "grid_w": math.trunc(demand.net_load_w) - battery_w,
        }
        values = {name: f"{round(power_w * write.scale, 3) + 0.0:.12g}" for name, power_w in powers_w.items()}
        payload = Template(write.payload).substitute(values, valid_s=math.ceil(demand.valid_s))
        return Outgoing(write.topic, payload, write.topic in self._flash_topics)

    def _due(self, messages: list[Outgoing]) -> list[Outgoing]:
        return [m for m in messages if not (m.flash and self._flash.held.get(m.topic) == m.payload)]

    def _can_afford(self, messages: list[Outgoing]) -> bool:
        """Enough must be left to hand back, and to repeat that once."""
        cost = len(_stored(messages))
        reserve = 2 * len(_stored(self._hand_back))
        is_short = cost > 0 and cost + reserve > self._flash.left
        if is_short and not self._is_out_of_budget:
            log.warning(
                "the %d flash writes of the day are spent; the battery runs by itself until some are free",
                self._flash.writes_per_day,
            )
        self._is_out_of_budget = is_short
        return not is_short

    def _write(self, messages: list[Outgoing]) -> None:
        for message in messages:
            self.recent.append(message.payload)
            self._outlet.write(message.topic, message.payload)
