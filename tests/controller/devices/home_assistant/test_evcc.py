from tests.support.device_rig import Rig, profiles

INVERTER = {"deye/battery/soc": 61, "deye/battery/power": 0, "deye/ac/total_power": 7800}


def test_evcc_gives_the_sum_of_its_charging_points_while_it_is_alive():
    rig = Rig(profiles("deye", "evcc"), answer=lambda _: None)
    points = {"evcc/loadpoints/1/chargePower": "7400", "evcc/loadpoints/2/chargePower": "0.5"}
    rig.feed(INVERTER | points)
    rig.feed(INVERTER | {"evcc/updated": "1767225600"}, seconds=130)
    assert rig.snapshots[-1].ev_w == 7400.5
    rig.feed(INVERTER, seconds=130)
    assert (rig.snapshots[-1].ev_w or None, rig.snapshots[-1].grid_w) == (None, 7800)
