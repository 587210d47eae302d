import importlib.util
import json
import re
import time

import yaml

from tests.support.servers import wait_until
from tests.support.sites import DEMO, ROOT, run_json, running, set_flags

GRAFANA = ROOT / "deploy/grafana"
SETUP = (ROOT / "deploy/influxdb/setup.iql").read_text()
NOT_DOWNSAMPLED = re.compile(r'FROM "(service|plan|state_change)"')


def load(path):
    return json.loads(path.read_text())


def queries():
    for path in sorted((GRAFANA / "dashboards").iterdir()):
        for panel in load(path)["panels"]:
            assert panel["targets"], panel["title"]
            yield from (target["query"] for target in panel["targets"])
    for rule in load(GRAFANA / "provisioning/alerting/cellward.json")["groups"][0]["rules"]:
        yield rule["data"][0]["model"]["query"]


def test_the_committed_files_are_what_the_builder_makes():
    spec = importlib.util.spec_from_file_location("build", GRAFANA / "build.py")
    builder = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(builder)
    assert builder.files() == {
        str(path.relative_to(GRAFANA)): path.read_text() for path in GRAFANA.rglob("*.json")
    }


def test_alerts_and_dashboards_name_a_provisioned_source():
    sources = yaml.safe_load((GRAFANA / "provisioning/datasources/cellward.yaml").read_text())["datasources"]
    assert all(f"CREATE DATABASE {source['jsonData']['dbName']} " in SETUP for source in sources)
    rules = load(GRAFANA / "provisioning/alerting/cellward.json")["groups"][0]["rules"]
    used = {rule["data"][0]["datasourceUid"] for rule in rules}
    used |= {
        load(path)["templating"]["list"][0]["current"]["value"] for path in (GRAFANA / "dashboards").iterdir()
    }
    assert used <= {source["uid"] for source in sources}


def test_every_query_finds_data_before_and_after_downsampling(mosquitto, influxdb, tmp_path):
    influxdb.query("DROP DATABASE cellward")
    for _ in range(2):
        influxdb.query(SETUP)
    settings = {"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port, "site.state_dir": tmp_path}
    settings |= {"influxdb.url": influxdb.url, "influxdb.database": "cellward", "influxdb.flush_s": 0.2}
    site = ["-c", DEMO, *set_flags(settings)]
    recent_day = time.strftime("%Y-%m-%d", time.gmtime(time.time() - 2 * 86_400))  # inside the retention
    with running("controller", "run", *site, log=tmp_path / "log"):
        run_json("twin", "serve", *site, f"--from={recent_day}", "--days=1", "--step=5min", "--speed=max")
        wait_until(lambda: influxdb.query("SELECT * FROM plan"), "the plan")

    window = "time > now() - 4d AND time < now() + 2d"
    for selection in re.findall(r"BEGIN (.*) END", SETUP):  # what each continuous query does on the hour
        influxdb.query(selection.replace("GROUP BY", f"WHERE {window} GROUP BY"))
    for query in queries():
        text = query.replace("$timeFilter", window).replace("$__interval", "15m").replace("$site", "demo")
        long_term = (
            [] if NOT_DOWNSAMPLED.search(text) else [text.replace('FROM "', 'FROM cellward_longterm.."')]
        )
        for one in (text, *long_term):
            rows = influxdb.query(one)
            assert rows, one
            assert all(any(row[column] is not None for row in rows) for column in rows[0]), one
