import asyncio
import inspect
import signal

import aiomqtt
import psutil
import pytest

from controller import tasks
from controller.app.release import release
from controller.app.service import Service
from controller.config.connections import Mqtt
from controller.errors import UserError
from controller.mqtt import link as link_module
from controller.mqtt.link import Link
from tests.support.probe import Probe
from tests.support.servers import wait_until
from tests.support.sites import site_config


async def until(condition, what):
    await asyncio.to_thread(wait_until, condition, what)


async def test_a_stop_without_the_command_connection_still_hands_back(mosquitto, tmp_path, monkeypatch):
    signals = {name: {"topic": name, "max_age_s": 600} for name in ("soc_pct", "load_w")}
    commands = {
        "setpoint": [{"topic": "set", "payload": "$battery_w"}],
        "hand_back": [{"topic": "set", "payload": "auto"}],
    }
    device = {"kind": "mqtt", "signals": signals, "commands": commands}
    broker = {"host": "127.0.0.1", "port": mosquitto.port}
    service = Service(site_config({"device": device, "mqtt": broker, "site.state_dir": tmp_path}))
    stop = asyncio.Event()
    running = asyncio.create_task(service.run(stop))
    with Probe(mosquitto.port, "") as probe:

        def is_forced():
            probe.send("soc_pct", 50)
            probe.send("load_w", 800)
            return probe.seen["set"][-1:] == [800]

        await until(is_forced, "a setpoint")
        monkeypatch.setattr(service._link, "_outbox", None)  # as between two connections
        stop.set()
        await running
        await until(lambda: probe.seen["set"][-1] == "auto", "the hand-back")


async def test_a_broker_that_answers_too_late_is_left_no_connection(mosquitto, monkeypatch):
    monkeypatch.setattr(link_module, "REPLY_TIMEOUT_S", 0.1)
    monkeypatch.setattr(link_module, "KEEPALIVE_S", 600)
    link = Link(Mqtt(host="127.0.0.1", port=mosquitto.port))
    mosquitto.process.send_signal(signal.SIGSTOP)
    task = asyncio.create_task(link.run())
    await until(lambda: link.last_error, "a time-out")
    task.cancel()
    await asyncio.wait([task])
    mosquitto.process.send_signal(signal.SIGCONT)

    def is_closed():
        return not any(
            one.raddr and one.raddr.port == mosquitto.port for one in psutil.Process().net_connections()
        )

    await until(is_closed, "the socket to close")


async def test_a_link_ends_whenever_it_is_cancelled(mosquitto):
    for turns in range(8):
        link = Link(Mqtt(host="127.0.0.1", port=mosquitto.port))
        task = asyncio.create_task(link.run())
        await link.wait_connected(60)
        link.publish("a", "b")
        for _ in range(turns):
            await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task], timeout=60)
        assert task.cancelled(), turns


async def test_a_broker_that_dies_during_a_publish_leaves_no_stray_callback(mosquitto):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context["message"]))
    link = Link(Mqtt(host="127.0.0.1", port=mosquitto.port))
    async with link.connected():
        link.publish("a", "b")
        mosquitto.stop()  # the next turn of the loop then both publishes and reads the end of the stream
        await until(lambda: link.last_error, "the loss")
    assert [error for error in errors if "add_writer" in error] == []


def test_the_private_parts_of_aiomqtt_that_we_mend_are_still_there():
    """The late answer and the stray callback above show why they are mended."""
    assert "_on_socket_register_write" in vars(aiomqtt.Client)
    assert all(
        f"self.{name}" in inspect.getsource(aiomqtt.Client) for name in ("_client", "_disconnected", "_loop")
    )


async def test_release_fails_where_it_cannot_ask_the_service_that_commands(mosquitto, tmp_path):
    (tmp_path / "state").touch()
    broker = {"host": "127.0.0.1", "port": mosquitto.port}
    config = site_config({"mqtt": broker, "site.state_dir": tmp_path / "state"})
    with Probe(mosquitto.port) as probe:
        async with tasks.running(lambda: Service(config).run(asyncio.Event())):
            await until(lambda: probe.seen["controller"], "the service")
            with pytest.raises(UserError, match="stop it"):
                await release(config)
