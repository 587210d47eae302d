from tests.support.measured_day import play_and_check


def test_a_slice_of_the_measured_day_through_real_servers(shared, mosquitto, influxdb, tmp_path):
    # Across 15:00 local, where the day phase changes, and near enough to full to reach the ceiling.
    span = "--from=2024-07-21T12:52Z", "--to=2024-07-21T13:08Z"
    served, *_ = play_and_check(mosquitto, influxdb, tmp_path, *span, soc_pct=92)
    assert served["steps"] == 4800
    assert served["charge_kwh"] > 0
    assert "day_phase: " in (tmp_path / "controller.log").read_text()
