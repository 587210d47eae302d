from controller.devices.source import ABSENT, pick

__all__ = ["ABSENT", "pick"]
