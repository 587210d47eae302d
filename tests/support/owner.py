"""The control loop with an ideal battery, a quarter-hour at a time, for tests of the owner's side."""

import json

from controller.control.limits import soc_after_pct
from controller.control.snapshot import Snapshot
from controller.mqtt.link import Message
from controller.mqtt.messages import parse_command
from controller.service.loop import ControlLoop
from controller.service.savings import Savings
from tests.support.sites import site_config

MIDNIGHT_S = 1_721_606_400  # Monday 22 July 2024, UTC
STEP_S = 900


def command(**keys):
    return parse_command(Message("", json.dumps(keys).encode(), retain=False))


class Home:
    """It starts with one idle step, so that the loop knows the time."""

    def __init__(self, changes=None, soc_pct=50.0, time_s=MIDNIGHT_S, saved=None):
        self.changes, self.soc_pct, self.time_s = changes, float(soc_pct), time_s
        self.loop = ControlLoop(site_config(changes), self._obey)
        self.savings, self.records = Savings(self.loop), []
        self.savings.on_record.append(self.records.append)
        self.loop.listeners.append(self.savings)
        for name, state in (saved or {}).items():
            self._parts()[name].restore(state)
        self.savings.skip_unseen()
        self.loop.apply_orders()
        self.live(0.25, load_w=0)

    def _parts(self):
        return {"orders": self.loop.orders, "ledger": self.loop.ledger, "savings": self.savings}

    def _obey(self, setpoint):
        self.battery_w = setpoint.battery_w or 0.0

    def restarted(self):
        saved = json.loads(json.dumps({name: part.dump() for name, part in self._parts().items()}))
        return Home(self.changes, self.soc_pct, self.time_s, saved)

    def order(self, **keys):
        self.loop.on_command(command(**keys))

    def live(self, hours, load_w, pv_w=0, **more):
        """Gives the SoC at the end."""
        for _ in range(round(hours * 3600 / STEP_S)):
            readings = {"time": self.time_s, "soc_pct": self.soc_pct, "load_w": load_w, "pv_w": pv_w}
            self.loop.on_snapshot(Snapshot(**readings, step_s=STEP_S, lockstep=True, **more))
            self.soc_pct = soc_after_pct(self.soc_pct, self.battery_w, STEP_S, self.loop.limits)
            self.time_s += STEP_S
        assert self.loop.faults == 0
        return self.soc_pct
