"""A plain paho client that records what a site publishes."""

import json
import threading
from collections import defaultdict

import paho.mqtt.client as paho

from tests.support.servers import wait_until


class Probe:
    """Topic names are relative to `prefix`."""

    def __init__(self, port, prefix="cellward/test/"):
        self.prefix, self.seen = prefix, defaultdict(list)
        self.subscribed = threading.Event()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(f"{prefix}#")
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = self._note
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        assert self.subscribed.wait(30)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def _note(self, client, userdata, message):
        try:
            payload = json.loads(message.payload)
        except (ValueError, RecursionError):
            payload = message.payload.decode(errors="replace")
        self.seen[message.topic.removeprefix(self.prefix)].append(payload)

    def send(self, name, payload, retain=False):
        payload = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self.client.publish(self.prefix + name, payload, qos=1, retain=retain).wait_for_publish(30)

    def wait_for(self, name, matches=lambda payload: True):
        """The latest payload on the topic, once it matches."""
        latest = wait_until(lambda: [payload for payload in self.seen[name][-1:] if matches(payload)], name)
        return latest[0]
