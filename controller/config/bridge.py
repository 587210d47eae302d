"""The Modbus device that `cellward bridge` links to MQTT."""

from controller.config.section import Port, Section


class Bridge(Section):
    host: str
    port: Port = 502
