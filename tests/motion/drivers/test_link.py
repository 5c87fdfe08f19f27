import socket
import threading
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager

from motion.clock import VirtualClock, WallClock
from motion.drivers.link import SerialLink
from tests.motion.drivers.bench import Operator


def test_lines_end_at_either_byte_in_either_order():
    link = SerialLink("loop://", Operator(VirtualClock()).context)
    link.open()
    link.write(b"SET MDI ACK\n\rERROR OK\r\n\r\nMACH")
    assert link.waiting() == ["SET MDI ACK", "ERROR OK"]
    link.write(b"INE ON\r\n")
    assert link.waiting() == ["MACHINE ON"]
    link.close()


def serve_a_loop(server):
    """A serial server whose port echoes."""
    client, _ = server.accept()
    with client, serial.serial_for_url("loop://", timeout=0) as port:
        manager = PortManager(port, SimpleNamespace(write=client.sendall))
        while data := client.recv(1024):
            client.sendall(b"".join(manager.filter(data)))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
def test_a_port_on_an_rfc2217_server_opens_and_gives_all_that_has_arrived():
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve_a_loop, args=[server], daemon=True).start()
        url = f"rfc2217://127.0.0.1:{server.getsockname()[1]}"
        link = SerialLink(url, Operator(WallClock()).context)
        link.open()
        # Taken a byte at a poll, as pyserial offers them, this would not arrive in time.
        link.write(b"x" * 1000 + b"\n")
        assert next(link.lines(4)) == "x" * 1000
        link.close()
