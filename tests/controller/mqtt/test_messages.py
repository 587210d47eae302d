import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.snapshot import Snapshot
from controller.mqtt.link import Message
from controller.mqtt.messages import Command, Dropped, parse_command, parse_measurement, parse_series

GOOD = {"time": 1721563200.2, "soc_pct": 50, "load_w": 800, "pv_w": 300}


def message(payload, retain=False):
    return Message("t", payload if isinstance(payload, bytes) else json.dumps(payload).encode(), retain)


@pytest.mark.parametrize(
    "time", [1721563200.2, "2024-07-21T12:00:00.2Z", "2024-07-21T14:00:00.200+02:00", "2024-07-21 12:00:00.2"]
)
def test_time_spellings(time):
    assert parse_measurement(message(GOOD | {"time": time})).time == 1721563200.2


@pytest.mark.parametrize(
    ("change", "net_w"),
    [
        ({}, 500),
        ({"wind_w": 900, "vendor_field": "x"}, -400),
        ({"wind_w": None}, 500),
        ({"load_w": None, "grid_w": 100, "battery_w": -700}, -600),
        ({"pv_w": None, "grid_w": 100, "battery_w": 50}, 150),
    ],
)
def test_net_load(change, net_w):
    assert parse_measurement(message(GOOD | change)).net_load_w == net_w


@pytest.mark.parametrize(
    "change",
    [
        {"soc_pct": 101},
        {"soc_pct": True},
        {"soc_pct": None},
        {"load_w": float("nan")},
        {"load_w": 1e300},
        {"load_w": None},
        {"pv_w": None},  # a source that is down is not a source at zero
        {"time": 1721563200200},
        {"time": "0001-01-01T00:00:00+23:00"},
        {"max_charge_w": -1},
    ],
)
def test_junk(change):
    with pytest.raises(Dropped, match="junk"):
        parse_measurement(message(GOOD | change))


def test_a_price_list_without_times_is_refused():
    with pytest.raises(Dropped, match="junk"):
        parse_series(message([0.1] * 24), "price_eur_mwh")


def test_intervals_keep_their_own_lengths_and_gaps():
    intervals = [
        {"start": 7200, "end": 8100, "price_eur_mwh": -5},
        {"start": "1970-01-01T00:00:00Z", "end": 3600, "price_eur_mwh": 80},
    ]
    prices = parse_series(message(intervals, retain=True), "price_eur_mwh")
    np.testing.assert_array_equal(
        prices.at(np.array([0, 3599, 3600, 7200, 8100.0])), [80, 80, np.nan, -5, np.nan]
    )


KEYS = st.sampled_from([*Snapshot.model_fields, *Command.model_fields, "intervals", "start", "end"])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=30),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=6),
    max_leaves=12,
)


@given(st.binary() | JSON | st.dictionaries(KEYS, JSON, max_size=2).map(GOOD.__or__) | st.just(b"[" * 4000))
def test_any_payload_is_parsed_or_dropped(payload):
    for parse, kind in ((parse_measurement, Snapshot), (parse_command, Command)):
        with contextlib.suppress(Dropped):
            assert isinstance(parse(message(payload)), kind)
    with contextlib.suppress(Dropped):
        assert np.all(np.diff(parse_series(message(payload), "pv_w").edges_s) > 0)
