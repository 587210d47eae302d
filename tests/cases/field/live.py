"""What the checks that run the service share."""

import json
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path


class Live:
    """`cellward run` on a private mosquitto, with a tiny MQTT client as its hardware."""

    def __init__(self, bin_folder, site, *sets):
        self.bin, self.site, self.sets, self.processes, self.last = Path(bin_folder), site, sets, [], {}

    def __enter__(self):
        self.folder = tempfile.TemporaryDirectory()
        try:
            self._start(Path(self.folder.name))
        except BaseException:
            self.__exit__()
            raise
        return self

    def _start(self, tmp):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        (tmp / "m.conf").write_text(
            f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        )
        self.log = (tmp / "log").open("w+")
        out = {"stdout": self.log, "stderr": self.log}
        broker = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        self.processes.append(subprocess.Popen([broker, "-c", tmp / "m.conf"], **out))
        for _ in range(100):
            try:
                self.sock = socket.create_connection(("127.0.0.1", port), timeout=30)
                break
            except OSError:
                time.sleep(0.1)
        self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.file = self.sock.makefile("rb")
        self._send(0x10, self._text("MQTT") + b"\x04\x02\x00\x00" + self._text("check"))
        names = b"".join(self._text(f"cellward/case/{n}") + b"\0" for n in ("setpoint", "status", "plan"))
        self._send(0x82, b"\x00\x01" + names)
        own = ["site.id=case", "mqtt.host=127.0.0.1", f"mqtt.port={port}", f"site.state_dir={tmp / 'state'}"]
        sets = [word for one in (*own, *self.sets) for word in ("--set", one)]
        self.processes.append(subprocess.Popen([self.bin / "cellward", "run", "-c", self.site, *sets], **out))
        self.wait("status")
        time.sleep(0.5)

    def __exit__(self, *_):
        for process in reversed(self.processes):
            process.terminate()
            process.wait(20)
        self.folder.cleanup()

    @staticmethod
    def _text(text):
        return len(text).to_bytes(2, "big") + text.encode()

    def _send(self, kind, body):
        size, length = len(body), b""
        while True:
            size, digit = divmod(size, 128)
            length += bytes([digit | (128 if size else 0)])
            if not size:
                return self.sock.sendall(bytes([kind]) + length + body)

    def publish(self, name, payload):
        self._send(0x30, self._text(f"cellward/case/{name}") + json.dumps(payload).encode())

    def wait(self, name):
        deadline = time.monotonic() + 30
        while time.monotonic() < deadline:
            kind, size, shift = self.file.read(1)[0], 0, 0
            while True:
                digit = self.file.read(1)[0]
                size, shift = size | (digit & 127) << shift, shift + 7
                if digit < 128:
                    break
            body = self.file.read(size)
            if kind >> 4 == 3:
                end = 2 + int.from_bytes(body[:2], "big")
                topic = body[2:end].decode().rsplit("/", 1)[1]
                self.last[topic] = json.loads(body[end:] or "null")
                if topic == name:
                    return self.last[topic]
        raise TimeoutError(f"no {name} from the service")

    def step(self, **measurement):
        """Sends one measurement on data time, and returns the setpoint that answers it."""
        self.publish("measurement", measurement | {"lockstep": True})
        while abs((setpoint := self.wait("setpoint"))["time"] - measurement["time"]) > 1e-3:
            pass
        return setpoint
