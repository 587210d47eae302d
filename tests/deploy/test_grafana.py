import importlib.util
import json
import re
import time

import pytest
import yaml

from controller.config.influxdb import InfluxDb
from tests.support.servers import wait_until
from tests.support.sites import DEMO, ROOT, run_json, running, set_flags

GRAFANA = ROOT / "deploy/grafana"
SETUP = (ROOT / "deploy/influxdb/setup.iql").read_text()
DAYS_PLAYED = 8  # enough to measure capacity and efficiency


def load(path):
    return json.loads(path.read_text())


def module_at(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def rules():
    return load(GRAFANA / "provisioning/alerting/cellward.json")["groups"][0]["rules"]


def queries():
    """Each query, with the hours before now that it asks for when its dashboard is opened."""
    for board in map(load, sorted((GRAFANA / "dashboards").iterdir())):
        for panel in board["panels"]:
            assert panel["targets"], panel["title"]
            count, unit = re.search(r"(\d+)([hd])", panel.get("timeFrom", board["time"]["from"])).groups()
            yield from ((one["query"], int(count) * {"h": 1, "d": 24}[unit]) for one in panel["targets"])
    yield from ((rule["data"][0]["model"]["query"], 1) for rule in rules())


def test_the_committed_files_are_what_the_builder_makes():
    assert module_at(GRAFANA / "build.py").files() == {
        str(path.relative_to(GRAFANA)): path.read_text() for path in GRAFANA.rglob("*.json")
    }


def test_alerts_and_dashboards_name_a_provisioned_source():
    settings = InfluxDb(url="http://127.0.0.1:8086", database="cellward")
    used = {rule["data"][0]["datasourceUid"] for rule in rules()}
    used |= {
        load(path)["templating"]["list"][0]["current"]["value"] for path in (GRAFANA / "dashboards").iterdir()
    }
    for_compose = (GRAFANA / "provisioning/datasources/cellward.yaml").read_text()
    for text in (for_compose, module_at(ROOT / "deploy/provision.py").data_sources(settings)):
        sources = yaml.safe_load(text)["datasources"]
        assert all(
            f"CREATE DATABASE {one['jsonData']['dbName']} " in SETUP and one["user"] for one in sources
        )
        assert used < {source["uid"] for source in sources}


def test_the_data_source_of_a_bucket_sends_its_token():
    settings = InfluxDb(url="http://nas:8181", bucket="home", token='a"$b')
    (source,) = yaml.safe_load(module_at(ROOT / "deploy/provision.py").data_sources(settings))["datasources"]
    assert (source["jsonData"]["dbName"], source["jsonData"]["httpHeaderName1"]) == ("home", "Authorization")
    assert (source["secureJsonData"], source["url"]) == ({"httpHeaderValue1": 'Token a"$$b'}, settings.url)


def test_no_dashboard_opens_on_more_files_than_influxdb_3_core_allows():
    for query, hours in queries():
        files = hours / 24 if 'FROM "health_daily"' in query else hours * 6
        assert files < 432, query


def test_the_long_term_source_is_given_every_field_that_a_query_reads():
    kept = {
        table: set(re.findall(r"AS (\w+)", fields))
        for fields, table in re.findall(r"BEGIN (.*) FROM (\w+)", SETUP)
    }
    for query, _ in queries():
        (table,) = re.findall(r'FROM "(\w+)"', query)
        assert set(re.findall(r'\("(\w+)"\)', query)) <= kept[table], query


def test_an_upgrade_brings_the_downsampling_up_to_date_and_keeps_the_owner_s_retention(influxdb, capsys):
    influxdb.query("DROP DATABASE cellward; CREATE DATABASE cellward WITH DURATION 400d NAME recent")
    old = "SELECT mean(load_w) INTO old FROM flows GROUP BY time(15m)"
    influxdb.query(f"CREATE CONTINUOUS QUERY downsample_flows ON cellward BEGIN {old} END")
    module_at(ROOT / "deploy/provision.py").set_retention(InfluxDb(url=influxdb.url, database="cellward"))
    assert capsys.readouterr().out == "InfluxDB's database cellward keeps the retention that it has.\n"
    assert "command_w" in str(influxdb.query("SHOW CONTINUOUS QUERIES"))
    assert influxdb.query("SHOW RETENTION POLICIES")[0]["duration"] == "9600h0m0s"


@pytest.mark.slow
def test_every_query_finds_data_on_both_sources(mosquitto, influxdb, tmp_path):
    influxdb.query("DROP DATABASE cellward")
    for _ in range(2):
        influxdb.query(SETUP)
    settings = {"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port, "site.state_dir": tmp_path}
    settings |= {"influxdb.url": influxdb.url, "influxdb.database": "cellward", "influxdb.flush_s": 0.2}
    site = ["-c", DEMO, *set_flags(settings | {"strategy.name": "day_phase"})]
    first_day = time.strftime("%Y-%m-%d", time.gmtime(time.time() - DAYS_PLAYED * 86_400))
    with running("controller", "run", *site, log=tmp_path / "log"):
        run_json(
            "twin",
            "serve",
            *site,
            f"--from={first_day}",
            f"--days={DAYS_PLAYED}",
            "--step=5min",
            "--speed=max",
        )
        wait_until(lambda: influxdb.query("SELECT * FROM plan WHERE time > now()"), "the plan ahead")

    window = f"time > now() - {DAYS_PLAYED + 1}d AND time < now() + 2d"
    for selection in re.findall(r"BEGIN (.*) END", SETUP):  # what each continuous query does on the hour
        influxdb.query(selection.replace("GROUP BY", f"WHERE {window} GROUP BY"))
    for query, _ in queries():
        text = query.replace("$timeFilter", window).replace("$__interval", "15m").replace("$site", "demo")
        for one in (text, text.replace('FROM "', 'FROM cellward_longterm.."')):
            rows = influxdb.query(one)
            assert rows, one
            assert all(any(row[column] is not None for row in rows) for column in rows[0]), one
