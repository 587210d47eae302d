import json

import pytest

from controller.devices.device import Role
from controller.devices.election import Election
from tests.support.device_rig import Bus, BusLink

TOPIC = "cellward/test/controller"


def join(bus, role=Role.CONTROL):
    link = BusLink(bus)
    seat = Election(link, "test", role, bus.clock)
    link.connect()
    return seat, link


def run(bus, seats, seconds):
    """Never more than one may write."""
    for _ in range(5 * seconds):
        bus.time_s += 0.2
        bus.deliver()
        for seat in seats:
            seat.advance()
        bus.deliver()
        assert sum(seat.role is Role.CONTROL and not seat.is_starting for seat in seats) <= 1
    return [seat.role for seat in seats]


@pytest.mark.parametrize("newcomers_clock_s", [0.0, 4e9])
def test_the_newcomer_stands_by_whatever_its_clock_says(monkeypatch, newcomers_clock_s):
    bus = Bus()
    first, _ = join(bus)
    run(bus, [first], 5)
    monkeypatch.setattr("time.time", lambda: newcomers_clock_s)
    second, _ = join(bus)
    assert run(bus, [first, second], 30) == [Role.CONTROL, Role.STANDBY]
    assert first.rival
    assert (first.is_second, second.is_second) == (False, True)


def test_of_three_that_start_together_one_commands_and_one_takes_over():
    bus = Bus()
    seats = [join(bus)[0] for _ in range(3)]
    assert run(bus, seats, 10).count(Role.CONTROL) == 1
    leaver = next(seat for seat in seats if seat.role is Role.CONTROL)
    leaver.leave()
    seats.remove(leaver)
    assert sorted(run(bus, seats, 2)) == [Role.CONTROL, Role.STANDBY]


def test_a_standby_takes_over_from_a_dead_one_but_not_while_it_is_deaf():
    bus = Bus()
    (first, first_link), (second, second_link) = join(bus), join(bus)
    run(bus, [first, second], 5)
    second_link.disconnect()
    first_link.disconnect()
    assert run(bus, [second], 60) == [Role.STANDBY]
    second_link.connect()
    assert run(bus, [second], 5) == [Role.STANDBY]
    assert run(bus, [second], 4) == [Role.CONTROL]
    first_link.connect()
    assert sorted(run(bus, [first, second], 5)) == [Role.CONTROL, Role.STANDBY]


def test_a_dead_predecessor_junk_and_a_dry_run_are_no_rivals():
    bus = Bus()
    bus.retained[TOPIC] = json.dumps({"id": "0", "host": "old", "since": 0, "state": "commanding"}).encode()
    dry, _ = join(bus, Role.DRY_RUN)
    run(bus, [dry], 5)
    real, _ = join(bus)
    for junk in (
        b"",
        b"\xff",
        b"[" * 4000,
        b'{"id": 1}',
        b'{"id":"","host":"","since":NaN,"state":"commanding"}',
    ):
        bus.publish(TOPIC, junk)
    assert run(bus, [dry, real], 5) == [Role.DRY_RUN, Role.CONTROL]
    assert real.rival is None
    assert dry.is_second
