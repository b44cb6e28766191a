import socket
import termios

from drivers.serial.port import Port
from tests.drivers.helpers import first_error


def test_the_kernel_is_told_to_mark_bytes_with_a_parity_error(terminal):
    """A pty has no parity, so only the setting can be seen."""
    attributes = termios.tcgetattr(terminal.near)
    attributes[0] |= termios.IGNPAR  # left by another program: it would drop a digit
    termios.tcsetattr(terminal.near, termios.TCSANOW, attributes)
    with Port(terminal.port).open():
        flags = termios.tcgetattr(terminal.near)[0]
    assert flags & (termios.INPCK | termios.IGNPAR | termios.PARMRK) == termios.INPCK


def test_a_line_with_a_marked_byte_is_no_reading(build, terminal):
    sensor = build.sensor(driver="serial", port=terminal.port, timeout="50ms")
    read = sensor.read
    sensor.read = lambda: terminal.write(b"\n2\x00.5\n") or read()
    assert first_error(sensor, "garbage")


def test_a_silent_device_server_is_probed():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = Port(f"socket://127.0.0.1:{server.getsockname()[1]}")
        with (
            port.open() as connection,
            socket.fromfd(connection.fileno(), socket.AF_INET, socket.SOCK_STREAM) as link,
        ):
            assert link.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert link.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 60_000
