import pytest

from tests.support.soak import soak


@pytest.mark.slow
async def test_a_day_with_each_part_killed_once(mosquitto, influxdb, tmp_path):
    result = await soak(mosquitto, influxdb, tmp_path, days=1, kills=3)
    assert result["kills"] == {"controller": 1, "broker": 1, "database": 1}
