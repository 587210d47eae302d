"""Any device on MQTT, as profiles lay its topics out."""

from controller.devices.mqtt.driver import ProfileDriver
from controller.devices.mqtt.layout import layout_of
from controller.devices.mqtt.mapping import MappedTransport
from controller.devices.transport import Context, Transport
from controller.errors import UserError


def open_transport(context: Context) -> Transport:
    config, link = context.config, context.link
    if link is None:
        raise UserError("device: signals on MQTT need a broker; add an [mqtt] section with its host")
    layout = layout_of(config.device, context.profiles)
    transport = MappedTransport(context, layout, link)
    if layout.commands and config.device.kind == "mqtt":
        transport.driver = ProfileDriver(layout.commands, link, config.device.mqtt or config.mqtt)
    return transport
