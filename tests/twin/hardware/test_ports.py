import contextlib
import socket
import subprocess
import sys

from twin.hardware.ports import BLOCK, free_port


def test_no_port_is_given_twice_in_a_process_or_to_the_next():
    ours = [free_port() for _ in range(BLOCK + 1)]
    script = "from twin.hardware.ports import free_port; print(*(free_port() for _ in range(300)))"
    theirs = [int(port) for port in subprocess.check_output([sys.executable, "-c", script]).split()]
    assert len({*ours, *theirs}) == BLOCK + 301


def test_a_client_cannot_take_a_port_before_its_server_starts():
    """paho binds to port 0 before it connects."""
    given = {free_port() for _ in range(50)}
    for _ in range(5000):
        with socket.socket() as client:
            client.bind(("127.0.0.1", 0))
            assert client.getsockname()[1] not in given


def test_a_port_in_use_is_passed_over():
    while (taken := free_port() + 1) % BLOCK == 0:
        pass
    with socket.socket() as other_program:
        with contextlib.suppress(OSError):  # in use already is as good
            other_program.bind(("127.0.0.1", taken))
        assert free_port() != taken
