"""`cellward` with one deliberate flaw: `python -m tests.support.broken_controller FLAW run -c SITE.toml`."""

import math
import os
import shlex
import sys
import time

import aiomqtt

from controller.cli.main import main
from controller.control import cycle, guards
from controller.control.lost_guards import LostGuards
from controller.control.meter import MeterWatch
from controller.control.snapshot import Snapshot
from controller.devices.obedience import Obedience
from controller.mqtt import messages
from controller.mqtt.link import Link
from controller.planning.planner import Planner
from controller.service.loop import ControlLoop
from controller.service.orders import Orders
from controller.service.timeline import Timeline
from controller.storage.store import Store


def command(flaw):
    return shlex.join([sys.executable, "-m", "tests.support.broken_controller", flaw])


def _misconfigure(*settings, program="run"):
    if sys.argv[1] == program:
        sys.argv += [f"--set={setting}" for setting in settings]


def _wrap(owner, name, wrapper):
    original = getattr(owner, name)
    setattr(owner, name, lambda *arguments, **named: wrapper(original, *arguments, **named))


def _misread(**wrong):
    _wrap(Snapshot, "reading", lambda read, *arguments: read(*arguments)._replace(**wrong))


def _exit(*_, **__):
    os._exit(3)


def _trust_own_setpoint():
    last_w = [0.0]

    def on_snapshot(original, loop, snapshot):
        original(loop, snapshot.model_copy(update={"battery_w": last_w[0]}))
        last_w[0] = loop.last_tick.setpoint.battery_w or 0.0

    _wrap(ControlLoop, "on_snapshot", on_snapshot)


def _take_the_meter_as_it_comes(memory, delay, reading, command_w, limits):
    memory.net_load_w = reading.net_load_w


def _go_by_the_devices_clock():
    def accept(original, timeline, snapshot):
        return original(timeline, snapshot.model_copy(update={"lockstep": True}))

    _wrap(Timeline, "accept", accept)


def _block_on_influxdb():
    import aiohttp

    _wrap(aiohttp.ClientSession, "post", lambda post, *a, **named: (time.sleep(6), post(*a, **named))[1])


def _never_reconnect():
    _wrap(Link, "_serve", lambda serve, link, client: _forever_after(serve(link, client)))


async def _forever_after(serving):
    import asyncio

    try:
        await serving
    except aiomqtt.MqttError:
        await asyncio.Event().wait()


def _insist_on_order():
    def accept(original, timeline, snapshot):
        if snapshot.time <= timeline.stamp_s:
            raise messages.Dropped("out_of_order")
        return original(timeline, snapshot)

    _wrap(Timeline, "accept", accept)


def _die_of_a_failed_save():
    def save(original, *arguments):
        try:
            original(*arguments)
        except Exception:  # noqa: BLE001
            _exit()

    _wrap(Store, "save", save)


# How each flaw is put in, and the scenarios that must catch it.
FLAWS = {
    "ignores_the_bms": (lambda: _misread(max_charge_w=math.inf, max_discharge_w=math.inf), "bms_limit_zero"),
    "ignores_temperature": (
        lambda: _misread(temp_c=20.0),
        "battery_cold battery_hot@native forced_charge_in_frost@mqtt",
    ),
    "ignores_soc": (lambda: _misread(soc_pct=50.0), "battery_full battery_empty soc_jump"),
    "ignores_the_car": (lambda: _misread(ev_w=0.0), "car_charging"),
    "ignores_power_cuts": (lambda: _misread(grid_available=True), "grid_loss"),
    "ignores_the_grid_limits": (
        lambda: _misconfigure("grid.import_limit_kw=99", "grid.export_limit_kw=99"),
        "import_limit@native export_limit@solax prices_negative",
    ),
    "ignores_meter_lag": (lambda: setattr(cycle, "settle", _take_the_meter_as_it_comes), "meter_lagging"),
    "ignores_prices": (lambda: setattr(Planner, "add_prices", lambda *_: None), "prices_missing"),
    "ignores_summer_time": (lambda: _misconfigure("site.timezone=Etc/GMT-1"), "clock_change_spring"),
    "reads_prices_an_hour_late": (
        lambda: _wrap(
            Planner, "add_prices", lambda add, planner, prices: add(planner, _an_hour_late(prices))
        ),
        "clock_change_autumn",
    ),
    "leases_for_ever": (
        lambda: _misconfigure("control.lease_s=3600"),
        "controller_killed@native controller_hung@native",
    ),
    "never_hands_back": (
        lambda: setattr(ControlLoop, "hand_back", lambda _: None),
        "controller_stopped@native measurements_silent measurements_repeated meter_silent",
    ),
    "trusts_a_stuck_meter": (lambda: setattr(MeterWatch, "is_stuck", lambda *_: False), "meter_frozen"),
    "never_reconnects": (_never_reconnect, "broker_restart"),
    "never_goes_back_in_time": (_insist_on_order, "clock_jump"),
    "obeys_retained_messages": (
        lambda: _wrap(
            messages, "_parse_live", lambda parse, model, m: parse(model, m._replace(retain=False))
        ),
        "retained_messages",
    ),
    "dies_of_junk": (lambda: setattr(ControlLoop, "on_dropped", _exit), "junk_messages message_flood"),
    "dies_of_a_full_disk": (_die_of_a_failed_save, "disk_full"),
    "blocks_on_influxdb": (_block_on_influxdb, "influxdb_down"),
    "winds_up": (_trust_own_setpoint, "inverter_ignoring"),
    "overrates_the_inverter": (
        lambda: _misconfigure("battery.max_discharge_kw=9") or _misread(max_discharge_w=9e3),
        "load_step",
    ),
    "has_no_last_will": (
        lambda: setattr(aiomqtt, "Will", lambda *_, **__: None),
        "victron_controller_killed controller_killed@mqtt",
    ),
    "never_checks_the_battery": (
        lambda: setattr(Obedience, "judge", lambda *_: ""),
        "command_not_followed@native command_not_followed@goodwe app_overrides@mqtt",
    ),
    "expects_the_impossible": (lambda: _misconfigure("control.follow_within_s=5"), "slow_device"),
    "never_probes": (lambda: setattr(cycle, "probe_w", lambda *_: 0.0), "hidden_sun_power_only"),
    "forgets_lost_guards": (
        lambda: setattr(LostGuards, "fill", lambda _, snapshot, limits: snapshot),
        "temperature_lost bms_limit_lost",
    ),
    "has_no_hysteresis": (lambda: setattr(guards, "TEMPERATURE_HYSTERESIS_K", 0.0), "temperature_flickers"),
    "trusts_the_devices_clock": (_go_by_the_devices_clock, "clock_behind long_step_announced"),
    "resumes_orders": (lambda: setattr(Orders, "end_manual", lambda _: None), "power_cut_ends_order@native"),
    "ignores_the_fuse": (lambda: _misconfigure("grid.phase_limit_a=99"), "phase_fuse@native"),
    "ignores_the_other_battery": (lambda: _misread(other_battery_w=0.0), "second_battery"),
    "ignores_the_shared_rating": (lambda: _misconfigure("battery.shared_inverter_kw=99"), "hybrid_rating"),
    "ignores_the_devices_limits": (
        lambda: _misread(min_soc_pct=0.0, max_export_w=math.inf),
        "device_soc_floor@native device_forbids_export@native",
    ),
    "bridge_sets_no_timer": (
        lambda: _misconfigure("bridge.revert_s=0", program="bridge"),
        "bridge_killed bridge_modbus_lost",
    ),
    "bridge_leases_for_ever": (
        lambda: _misconfigure("control.lease_s=3600", program=sys.argv[1]),
        "bridge_controller_killed",
    ),
}


def _an_hour_late(prices):
    return type(prices)(prices.edges_s + 3600, prices.values)


if __name__ == "__main__":
    FLAWS[sys.argv.pop(1)][0]()
    main()
