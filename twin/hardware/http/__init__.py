"""The twin as a battery or meter with an HTTP API. No face reads a profile, so that a wrong one shows."""

from twin.hardware.http.face import open_face

__all__ = ["open_face"]
