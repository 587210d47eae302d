"""Builds the device that the configuration names."""

from controller.devices.hardware import Hardware

open_device = Hardware
