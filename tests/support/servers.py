"""Real servers on loopback, each on a free port with its usage reporting off."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from pathlib import Path
from tempfile import TemporaryDirectory

import paho.mqtt.client as paho

from twin.hardware.ports import free_port


def find_program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")


def call(*line, **options):
    """What the program printed; it must succeed."""
    finished = subprocess.run(list(map(str, line)), capture_output=True, text=True, check=False, **options)
    assert finished.returncode == 0, f"{line}: {finished.stdout}{finished.stderr}"
    return finished.stdout


def wait_until(condition, what, timeout_s=60):
    """The first true result. The time limit only ends a hang; it measures nothing."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"still waiting for {what}"
        time.sleep(0.03)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Server:
    """May be stopped and started again on the same port."""

    program = ""

    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None

    def arguments(self):
        raise NotImplementedError

    def start(self):
        path = self.folder / f"{self.program}.log"
        with path.open("a") as log:
            command = [find_program(self.program), *self.arguments()]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: self.process.poll() is not None or is_listening(self.port), self.program)
        assert self.process.poll() is None, path.read_text()[-3000:]
        return self

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"


class Mosquitto(Server):
    program = "mosquitto"
    settings = "allow_anonymous true"

    def arguments(self):
        path = self.folder / "mosquitto.conf"
        user = "user root" if os.geteuid() == 0 else ""  # or it could not read the test's folder
        path.write_text(f"{user}\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{self.settings}\n")
        return ["-c", path]

    def accepts(self, username, password, topics):
        """Those of the topics that this login may publish to."""
        client, refusals = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5), {}
        client.on_publish = lambda _client, _data, number, reason, _: refusals.update(
            {number: reason.is_failure}
        )
        client.username_pw_set(username, password)
        client.connect("127.0.0.1", self.port)
        numbers = {topic: client.publish(topic, "{}", qos=1).mid for topic in topics}
        wait_until(lambda: client.loop(0.1) or len(refusals) == len(topics), "the broker's answers")
        client.disconnect()
        return [topic for topic, number in numbers.items() if refusals.get(number) is False]


class InfluxDb(Server):
    program = "influxd"

    def arguments(self):
        path = self.folder / "influxdb.conf"
        path.write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
        """)
        return ["run", "-config", path]

    def start(self):
        super().start()
        self.query("CREATE DATABASE cellward")
        return self

    def query(self, text):
        """The rows of every series, as dictionaries."""
        form = urllib.parse.urlencode({"db": "cellward", "q": text, "epoch": "ms"}).encode()
        with urllib.request.urlopen(f"{self.url}/query", form, timeout=60) as reply:
            results = json.load(reply)["results"]
        assert not any("error" in result for result in results), results
        return [
            dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
            for series in results[-1].get("series", [])
            for row in series.get("values", [])
        ]


class VictoriaMetrics(Server):
    program = "victoria-metrics"

    def arguments(self):
        address = f"-httpListenAddr=127.0.0.1:{self.port}"
        return [address, f"-storageDataPath={self.folder}/victoria", "-retentionPeriod=100y"]


@contextlib.contextmanager
def benchmark_servers():
    """Mosquitto, InfluxDB and a scratch folder; ends the benchmark, saying why, if they are not installed."""
    if not (find_program(Mosquitto.program) and find_program(InfluxDb.program)):
        print("skipped: needs Mosquitto and InfluxDB")
        sys.exit()
    with TemporaryDirectory() as name, Mosquitto(Path(name)) as broker, InfluxDb(Path(name)) as influx:
        yield broker, influx, Path(name)
