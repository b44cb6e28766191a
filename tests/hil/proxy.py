"""A link to a broker on loopback that can go silent, be slow, or speak WebSockets."""

import base64
import hashlib
import re
import socket
import threading
import time
from contextlib import suppress

HOST = "127.0.0.1"


class Proxy:
    """While silent it holds every byte, as a network that drops packets does until TCP resends them."""

    def __init__(self, port, *, bytes_per_second=None):
        self._target, self.bytes_per_second = port, bytes_per_second
        self._listener = socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"mqtt://{HOST}:{self.port}"
        self._flowing = threading.Event()
        self._flowing.set()
        self._sockets = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def silence(self):
        self._flowing.clear()

    def resume(self):
        self._flowing.set()

    def cut(self):
        """End every connection, losing what was held."""
        for sock in self._sockets.copy():
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()
        self.resume()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, near):
        with suppress(OSError), near, socket.create_connection((HOST, self._target)) as far:
            for sock in (near, far):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets |= {near, far}
            try:
                self._join(near, far)
            finally:
                self._sockets -= {near, far}

    def _join(self, near, far):
        self._both_ways(lambda: near.recv(1024 if self.bytes_per_second else 65536), near.sendall, near, far)

    def _both_ways(self, receive, send, near, far):
        back = threading.Thread(target=self._carry, args=(lambda: far.recv(65536), send, near), daemon=True)
        back.start()
        self._carry(receive, far.sendall, far)
        back.join()

    def _carry(self, receive, send, destination):
        with suppress(OSError, ValueError):
            while data := receive():
                self._flowing.wait()
                if self.bytes_per_second:
                    time.sleep(len(data) / self.bytes_per_second)
                send(data)
        self._flowing.wait()
        with suppress(OSError):
            destination.shutdown(socket.SHUT_RDWR)


class WebSocketProxy(Proxy):
    """RFC 6455 in front of a plain listener, since not every build of mosquitto has WebSockets."""

    def __init__(self, port, tls=None):
        self._tls = tls
        self.paths = []
        super().__init__(port)

    def _join(self, near, far):
        with self._tls.wrap_socket(near, server_side=True) if self._tls else near as near:
            stream = near.makefile("rb")
            request = b"".join(iter(lambda: stream.readline().strip(b"\r\n") + b"\n", b"\n"))
            self.paths.append(request.split()[1].decode())
            key = re.search(rb"(?i)sec-websocket-key: (\S+)", request)[1]
            accept = base64.b64encode(hashlib.sha1(key + b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11").digest())
            near.sendall(
                b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
                b"Sec-WebSocket-Protocol: mqtt\r\nSec-WebSocket-Accept: " + accept + b"\r\n\r\n"
            )
            self._both_ways(lambda: _read_frame(stream), lambda data: near.sendall(_frames(data)), near, far)


def _read_frame(stream):
    _, length = stream.read(2)
    length &= 0x7F
    if length >= 126:
        length = int.from_bytes(stream.read(2 if length == 126 else 8))
    mask = stream.read(4)
    return bytes(byte ^ mask[index % 4] for index, byte in enumerate(stream.read(length)))


def _frames(data):
    pieces = (data[start : start + 125] for start in range(0, len(data), 125))
    return b"".join(bytes([0x82, len(piece)]) + piece for piece in pieces)
