"""Inverters and batteries on Modbus. Each make is a profile in config/profiles/modbus."""

from controller.devices.modbus.polling import open_transport

__all__ = ["open_transport"]
