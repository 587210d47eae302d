"""Loopback ports that stay free until their server starts, and while it is down."""

import socket
from collections.abc import Iterator

from controller.errors import UserError

LOOPBACK = "127.0.0.1"
# Below the ports that the system gives out, or a client's connection could take one before its server does.
PORTS = range(20_000, 32_700)
BLOCK = 100


def free_port() -> int:
    """One that neither this process nor another that is running has been given."""
    for port in _claimed_ports:
        with socket.socket() as probe:
            if _binds(probe, port):
                return port
    raise UserError(f"found no free port on {LOOPBACK} from {PORTS[0]} to {PORTS[-1]}")


def _claim_ports() -> Iterator[int]:
    """A process claims a block by holding the UDP port of its first number until it exits."""
    for first in PORTS[::BLOCK]:
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            if not _binds(claim, first):
                continue
            claim.detach()
        yield from range(first, first + BLOCK)


def _binds(probe: socket.socket, port: int) -> bool:
    try:
        probe.bind((LOOPBACK, port))
    except OSError:
        return False
    return True


_claimed_ports = _claim_ports()
