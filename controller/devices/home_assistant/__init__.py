"""Home Assistant as the way to a device: its entities are the signals, and its actions the commands."""

from controller.devices.home_assistant.transport import open_transport

__all__ = ["open_transport"]
