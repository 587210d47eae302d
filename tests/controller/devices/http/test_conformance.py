from itertools import pairwise

import pytest

from tests.support.conformance import Case, Conformance, running_home
from tests.support.virtual_time import in_virtual_time
from twin.hardware.http import open_face
from twin.hardware.ports import LOOPBACK, free_port


def address(**keys):
    return {"host": LOOPBACK, "port": free_port(), **keys}


SONNEN = Case(
    changes=lambda _: {"device": {"kind": "http", "profiles": ["sonnen"], "http": address(token="t")}},
    open_face=open_face,
    stored=lambda face: face.battery.mode,
)
ZENDURE = Case(
    changes=lambda _: {
        "device": {
            "kind": "http",
            "profiles": ["zendure_http", "shelly_http"],
            "http": address(meter=address()),
        },
        "battery.max_charge_kw": 2.4,
        "battery.max_discharge_kw": 2.4,
    },
    open_face=open_face,
    stored=lambda face: dict(face.battery.stored),
    released_w=0,
)


class TestSonnen(Conformance):
    @pytest.fixture
    def case(self):
        return SONNEN


class TestZendure(Conformance):
    @pytest.fixture
    def case(self):
        return ZENDURE

    @in_virtual_time
    async def test_it_is_read_with_the_right_signs_and_monitoring_writes_nothing(self, case, tmp_path):
        """It has no control of its own, so the owner's app sets its power."""
        async with running_home(case, tmp_path, {"device.monitor": True}) as home:
            for settings, battery_w in [
                ({"outputLimit": 300}, 300),
                ({"acMode": 1, "inputLimit": 500}, -500),
            ]:
                home.face.battery.settings |= settings
                await home.reaches(battery_w)
                seen = home.loop.last_tick.snapshot
                assert (seen.battery_w, seen.grid_w) == (battery_w, 800 - battery_w)
                assert seen.soc_pct == pytest.approx(home.site.gauges.soc_pct, abs=1)
            await home.stop()
            assert home.face.battery.changes == []


async def exported_wh(home, loads_w):
    """A second at each load."""
    total_wh = 0.0
    for home.site.load_w in loads_w:
        await home.step()
        total_wh += max(-home.site.state.grid_w, 0) / 3600
    return total_wh


@pytest.mark.parametrize(("poll_s", "boils_s", "export_s"), [(None, 20, 2), (66, 150, 60)])
@in_virtual_time
async def test_after_a_kettle_a_zendure_feeds_the_grid_until_it_is_read(tmp_path, poll_s, boils_s, export_s):
    """Over MQTT it reports every 66 s at best."""
    async with running_home(
        ZENDURE, tmp_path, {"device.http.poll_s": poll_s}, load_w=200.0, pv_w=0.0
    ) as home:
        await exported_wh(home, [200.0] * 120 + [2200.0] * boils_s)
        assert home.battery_w == 2200
        seconds_at_2_kw = await exported_wh(home, [200.0] * 70) * 3600 / 2000
        assert seconds_at_2_kw == pytest.approx(export_s, abs=2)


@in_virtual_time
async def test_a_zendure_is_written_at_its_makers_pace(tmp_path):
    async with running_home(ZENDURE, tmp_path, pv_w=1000.0) as home:
        await home.reaches(200)
        changes = home.face.battery.changes
        changes.clear()
        await exported_wh(home, [1400.0 + 17 * (second % 11) for second in range(200)])
        assert 5 < len(changes) <= 21
        await exported_wh(home, ([400.0] * 12 + [1800.0] * 12) * 5)  # surplus and need in turn
    raised_s = [time_s for time_s, new in changes if new.get("inputLimit") or new.get("outputLimit")]
    turned_s = [time_s for time_s, new in changes if "acMode" in new]
    assert len(turned_s) >= 3
    assert min(after - before for before, after in pairwise(raised_s)) >= 10
    assert min(after - before for before, after in pairwise(turned_s)) >= 30
    assert home.face.battery.flash_writes == 0
