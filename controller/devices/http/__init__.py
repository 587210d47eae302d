"""Batteries and meters with a local HTTP API that speaks JSON, as profiles describe them."""

from controller.devices.http.transport import open_transport

__all__ = ["open_transport"]
