"""The actuator against a device in memory, with faults of every kind."""

import asyncio
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from controller.control.limits import limits_of
from controller.control.snapshot import Reading, Setpoint
from controller.devices.actuator import Actuator, State
from controller.devices.command import Action, Capabilities
from controller.devices.journal import Journal
from controller.devices.transport import DeviceError, Driver, Write
from tests.support.sites import site_config

LIMITS = limits_of(site_config())
OWNERS = {"mode": "auto", "limit": 4200}
BUDGET = 200
MISHAPS = [None, "refused", "reply lost", "dropped", "dropped", "late", "late", "bug"]


class Inverter:
    """Its mode is in RAM and its limit in flash. A write can fail in each way that a real one does."""

    def __init__(self):
        self.settings, self.flash_writes = dict(OWNERS), 0
        self.is_reachable, self.holds_guard, self.is_guarded = True, True, False
        self.mishaps, self.in_flight = [], []

    @property
    def is_forced(self):
        return self.settings["mode"] != "auto"

    def take(self, write):
        self.flash_writes += write.flash
        self.settings[write.key] = write.value

    def deliver(self):
        while self.in_flight:
            self.take(self.in_flight.pop(0))


class Wire(Driver):
    capabilities = Capabilities(frozenset({Action.POWER}), follows_meter=False, guard="a will", renew_s=5)
    identity = "inverter"

    def __init__(self, inverter, reads_back=True):
        super().__init__()
        self.inverter, self.is_unconfirmed = inverter, not reads_back

    def _reach(self):
        if not self.inverter.is_reachable:
            raise DeviceError("no connection")

    async def read_settings(self):
        self._reach()
        return {"limit": self.inverter.settings["limit"]}

    async def arm(self):
        self._reach()
        self.inverter.is_guarded = self.inverter.holds_guard
        if not self.inverter.holds_guard:
            raise DeviceError("no last will")

    def command_writes(self, command, owner):
        return [Write("limit", 5000, flash=True), Write("mode", command.battery_w)]

    def release_writes(self, owner):
        return [Write("mode", "auto"), *(Write(key, value, flash=True) for key, value in owner.items())]

    async def holds(self, write):
        self._reach()
        is_readable = write.flash or not self.is_unconfirmed
        return self.inverter.settings[write.key] == write.value if is_readable else None

    async def write(self, writes):
        for write in writes:
            self._reach()
            mishap = self.inverter.mishaps.pop(0) if self.inverter.mishaps else None
            if mishap == "late":
                self.inverter.in_flight.append(write)
            elif mishap in (None, "reply lost"):
                self.inverter.take(write)
            if mishap == "bug":
                raise KeyError(write.key)
            if mishap and not (mishap == "dropped" and self.is_unconfirmed):
                raise DeviceError(mishap)


class Rig:
    def __init__(self, path=None, reads_back=True, follow_within_s=90):
        self.follow_within_s = follow_within_s
        self.inverter, self.path, self.reads_back, self.now_s = Inverter(), path, reads_back, 0.0
        self.event_loop, self.changes, self.wanted_w = asyncio.new_event_loop(), [], None
        self.start()

    def start(self):
        self.journal = Journal(self.path, BUDGET, lambda: self.now_s)
        self.journal.save = self.path.write_text if self.path else self.journal.save  # spares the fsync
        self.wire = Wire(self.inverter, self.reads_back)
        self.actuator = Actuator(
            self.wire, self.journal, self.follow_within_s, lambda: self.now_s, self.changes.append
        )

    def run(self, seconds, shows=None, is_renewed=True, step_s=1, **extra):
        """`shows` gives the battery's power at each second; by default it obeys."""

        async def play():
            for _ in range(0, seconds, step_s):
                self.now_s += step_s
                self.actuator.hears(self.inverter.is_reachable)
                obeying_w = self.inverter.settings["mode"] if self.inverter.is_forced else 800.0
                battery_w = obeying_w if shows is None else shows(self.now_s)
                reading = Reading(self.now_s, step_s, 50.0, 800.0, battery_w=battery_w)._replace(**extra)
                if is_renewed:
                    self.actuator.submit(
                        Setpoint(self.now_s, self.wanted_w, 1.5 * max(step_s, 10)), reading, LIMITS
                    )
                    self.actuator.supervise(reading, False, LIMITS)
                await self.actuator.step()

        self.event_loop.run_until_complete(play())
        return self


@pytest.fixture
def rig():
    rig = Rig()
    yield rig
    rig.event_loop.close()


def told(rig, battery_w):
    rig.wanted_w = battery_w
    return rig


def test_it_goes_through_its_states_and_gives_the_owners_settings_back(rig):
    assert told(rig, -2000.0).run(3).inverter.settings == {"mode": -2000, "limit": 5000}
    assert (rig.actuator.state, rig.actuator.command_w) == ("commanding", -2000)
    assert told(rig, None).run(1).inverter.settings == OWNERS
    assert [change.state for change in rig.changes] == [
        "released",
        "arming",
        "commanding",
        "releasing",
        "released",
    ]


def test_nothing_is_written_before_the_readings_are_plausible(rig):
    rig.inverter.settings["mode"] = "the owner's schedule"
    rig.actuator.submit(Setpoint(0, -2000.0, 15), Reading(0, 1, 50, 0), LIMITS)
    rig.event_loop.run_until_complete(rig.actuator.step())
    assert rig.inverter.settings == OWNERS | {"mode": "the owner's schedule"}


@pytest.mark.parametrize(
    ("wanted_w", "shown_w", "cause"),
    [
        (-2000.0, 0.0, "forbid charging from the grid"),
        (2000.0, 0.0, "a reserve of its own"),
        (-2000.0, 800.0, "runs by itself"),
        (2500.0, 800.0, "runs by itself"),
        (0.0, 800.0, "runs by itself"),
        (0.0, -3000.0, "its app"),
        (-2000.0, 2000.0, "reversed"),
    ],
)
def test_a_command_that_is_not_followed_is_a_fault_within_the_time(rig, wanted_w, shown_w, cause):
    assert not told(rig, wanted_w).run(88, lambda _: shown_w).actuator.fault
    assert cause in rig.run(5, lambda _: shown_w).actuator.fault
    assert (rig.actuator.state, rig.inverter.settings) == ("fault", OWNERS)


def test_the_pause_grows_and_the_fault_lasts_until_the_battery_is_seen_to_follow(rig):
    told(rig, -2000.0)
    pauses_s, paused_s = [], 0
    while len(pauses_s) < 4:
        if rig.run(1, lambda _: 0.0).actuator.state == "fault":
            paused_s += 1
        elif paused_s:
            pauses_s, paused_s = [*pauses_s, paused_s], 0
    assert pauses_s == [60, 120, 240, 480]
    assert rig.run(10).actuator.fault
    assert not rig.run(30).actuator.fault


@pytest.mark.parametrize(
    ("wanted_w", "shows", "extra"),
    [
        (-4000.0, lambda _: 0.0, {"soc_pct": 99.0}),  # full
        (-4000.0, lambda time_s: -4000 * 0.99**time_s, {"soc_pct": 93.0}),  # tapering, with no limit reported
        (-4000.0, lambda _: -300.0, {"max_charge_w": 300.0}),
        (-4000.0, lambda _: 0.0, {"temp_c": 4.0}),
        (4000.0, lambda _: 2500.0, {}),  # derated
        (4000.0, lambda _: 3650.0, {}),  # measured on the other side of the inverter
        (4000.0, lambda time_s: 4000.0 * (time_s > 80), {}),  # slow
        (4000.0, lambda _: 0.0, {"soc_pct": 12.0}),  # empty by its own count
        (-4000.0, lambda time_s: -4000.0 * (time_s > 100), {"step_s": 90}),  # late, and reporting rarely
    ],
)
def test_a_battery_that_cannot_follow_raises_no_alarm(rig, wanted_w, shows, extra):
    told(rig, wanted_w).run(600, shows, **extra)
    assert "fault" not in [change.state for change in rig.changes]


def test_a_floor_of_the_devices_own_is_learnt(rig):
    told(rig, 2000.0).run(100, lambda _: 0.0, soc_pct=20.0)
    assert (rig.actuator.obedience.own_floor_pct(rig.now_s), rig.actuator.fault) == (20, "")


@pytest.mark.parametrize("trouble", ["holds_guard", "mishaps"])
def test_a_command_that_cannot_be_sent_is_a_fault(rig, trouble):
    rig.run(1)
    setattr(rig.inverter, trouble, ["refused"] * 100 if trouble == "mishaps" else False)
    assert "cannot be sent" in told(rig, 700.0).run(20).actuator.fault
    assert (rig.inverter.is_forced, rig.actuator.command) == (False, None)


def test_one_lost_reply_is_no_fault(rig):
    rig.run(1).inverter.mishaps = ["reply lost"]
    assert (told(rig, 700.0).run(5).actuator.state, rig.actuator.fault) == ("commanding", "")


def test_a_guard_is_proven_again_and_its_loss_ends_the_command(rig):
    told(rig, 700.0).run(5).inverter.holds_guard = False
    assert not rig.run(30).inverter.is_forced


def test_a_hand_back_that_cannot_be_sent_is_a_fault_and_is_made_up_for(rig):
    told(rig, 700.0).run(5).inverter.is_reachable = False
    assert "may still be following" in told(rig, None).run(20).actuator.fault
    assert rig.actuator.state == "releasing"
    rig.inverter.is_reachable = True
    assert (rig.run(3).inverter.settings, rig.actuator.fault) == (OWNERS, "")


@settings(max_examples=150, stateful_step_count=12)
class RandomFaults(RuleBasedStateMachine):
    @initialize(reads_back=st.booleans())
    def plug(self, reads_back):
        self.folder = tempfile.TemporaryDirectory()
        self.rig = Rig(Path(self.folder.name, "device.json"), reads_back, follow_within_s=6)
        self.calm_s = 0  # since something was last dropped or late without a word

    def teardown(self):
        if not hasattr(self, "rig"):
            return
        try:
            rig = self.rig
            rig.inverter.is_reachable, rig.inverter.mishaps = True, []
            rig.inverter.deliver()
            told(rig, None).run(12)
            assert rig.actuator.is_free
            assert rig.inverter.settings == OWNERS
        finally:
            self.rig.event_loop.close()
            self.folder.cleanup()

    @rule(
        wanted_w=st.sampled_from([None, None, -2000.0, 0.0, 1500.0]),
        seconds=st.sampled_from([1, 1, 2, 8, 20]),
        mishaps=st.lists(st.sampled_from(MISHAPS), max_size=3),
        trouble=st.sampled_from(
            [None, None, None, "no link", "no guard", "no setpoints", "disobeys", "crash"]
        ),
    )
    def live(self, wanted_w, seconds, mishaps, trouble):
        rig, inverter = self.rig, self.rig.inverter
        if inverter.is_reachable == (trouble == "no link"):
            rig.wire.on_break()
        if trouble == "crash":
            rig.start()
        inverter.is_reachable, inverter.holds_guard = trouble != "no link", trouble != "no guard"
        inverter.mishaps = list(mishaps)
        for _ in range(seconds):
            late, mishaps_left = list(inverter.in_flight), len(inverter.mishaps)
            shows = (lambda _: 4000.0) if trouble == "disobeys" else None
            told(rig, wanted_w).run(1, shows, is_renewed=trouble != "no setpoints")
            if late:  # it lands after whatever was written next
                inverter.deliver()
            is_troubled = late or len(inverter.mishaps) < mishaps_left or not inverter.is_reachable
            self.calm_s = 0 if is_troubled else self.calm_s + 1
            self.free_means_free()

    @invariant()
    def free_means_free(self):
        """A write that is dropped or late without a word is made good within the time of one repeat."""
        rig = self.rig
        if rig.actuator.is_free and rig.inverter.is_reachable and self.calm_s > 6:
            assert rig.inverter.settings == OWNERS
        if rig.actuator.state is State.COMMANDING:
            assert rig.inverter.is_guarded
            assert rig.actuator.command is not None

    @invariant()
    def the_owners_setting_is_never_lost(self):
        saved = Journal(self.rig.path, BUDGET).originals.get("inverter", {})
        assert saved.get("limit", self.rig.inverter.settings["limit"]) == OWNERS["limit"]


test_no_sequence_of_faults_leaves_a_device_forced_while_it_is_believed_free = RandomFaults.TestCase


def test_a_write_that_lands_after_the_hand_back_is_not_taken_for_the_owners(rig):
    told(rig, 700.0).run(2)
    told(rig, None).run(1).inverter.settings["limit"] = 5000
    told(rig, 700.0).run(2)
    assert told(rig, None).run(1).inverter.settings == OWNERS


@pytest.mark.parametrize(("shown_w", "is_fault"), [(-2000.0, True), (800.0, False), (0.0, False)])
def test_a_hand_back_that_the_battery_does_not_follow_is_a_fault(rig, shown_w, is_fault):
    told(rig, -2000.0).run(10)
    told(rig, None).run(100, lambda _: shown_w)
    for _ in range(30):
        assert ("goes on to charge" in rig.run(10, lambda _: shown_w).actuator.fault) == is_fault
    assert not rig.run(500).actuator.fault
