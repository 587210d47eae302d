import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.servers import InfluxDb, Mosquitto, VictoriaMetrics, find_program
from tests.support.sites import SHARED

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    # Without the outside data, as in anybody else's clone, the tests that need it can only skip.
    if report.skipped and os.environ.get("CI") and SHARED.is_dir():
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


def _server(kind, tmp_path_factory):
    if not find_program(kind.program):
        pytest.skip(f"{kind.program} is not installed")
    with kind(tmp_path_factory.mktemp(kind.program)) as server:
        yield server


@pytest.fixture
def mosquitto(tmp_path_factory):
    yield from _server(Mosquitto, tmp_path_factory)


@pytest.fixture
def influxdb(tmp_path_factory):
    yield from _server(InfluxDb, tmp_path_factory)


@pytest.fixture
def victoria(tmp_path_factory):
    yield from _server(VictoriaMetrics, tmp_path_factory)
