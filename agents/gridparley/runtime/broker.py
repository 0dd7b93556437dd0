"""The broker that a run starts for itself, on loopback."""

import socket

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def serve_embedded(port: int) -> None:
    """Run until the process is ended."""
    from gridparley.runtime import embedded

    embedded.serve(LOOPBACK, port)
