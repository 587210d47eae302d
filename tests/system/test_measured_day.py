import pytest

from tests.support.measured_day import SITES, play_and_check


@pytest.mark.slow
def test_a_slice_of_the_measured_day_through_real_servers(shared, mosquitto, influxdb, tmp_path):
    # Across 15:00 local, where the day phase changes, and near enough to full to reach the ceiling.
    span = "--from=2024-07-21T12:52Z", "--to=2024-07-21T13:08Z"
    settings = SITES["trading"] | {"twin.initial_soc_pct": 92}
    served = play_and_check(mosquitto, influxdb, tmp_path, settings, *span).served
    assert served["steps"] == 4800
    assert served["charge_kwh"] > 0
    assert "day_phase: " in (tmp_path / "controller.log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("site", ["no_export", "no_export_power_only"])
def test_a_hybrid_that_may_not_export_stores_the_morning_sun(shared, mosquitto, influxdb, tmp_path, site):
    span = "--from=2024-07-21T07:00Z", "--to=2024-07-21T07:30Z"
    played = play_and_check(mosquitto, influxdb, tmp_path, SITES[site], *span)
    assert played.served["charge_kwh"] > 1
    assert played.stored_share >= 0.97
