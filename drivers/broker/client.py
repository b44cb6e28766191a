"""A paho client for one attempt to connect. It is never reconnected, so paho resends nothing."""

import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.subscribeoptions import SubscribeOptions

from drivers.broker.message import Message
from drivers.broker.settings import BrokerSettings

_CHUNK = 16384
MAX_PACKET = 2**20  # the rest of a larger one is read and thrown away


class BufferedClient(Client):
    """paho makes one system call to send a message and three to read its acknowledgement, and each
    hands the interpreter to another thread. This makes one for each burst.

    It overrides two of paho's private methods. Were they renamed, the buffers would just stay empty.
    """

    def __init__(self, settings: BrokerSettings, folder: Path, client_id: str, will: Message | None) -> None:
        endpoint = settings.endpoint
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTProtocolVersion.MQTTv5 if settings.protocol == "5" else MQTTProtocolVersion.MQTTv311,
            transport="websockets" if endpoint.websockets else "tcp",
            reconnect_on_failure=False,
        )
        self.tls_error: ssl.SSLError | None = None  # paho would only log it
        self._received, self._read_to = b"", 0
        self._unsent = bytearray()
        self._sending = b""  # TLS and WebSockets must be offered the same bytes again
        self.max_inflight_messages = 0  # the window is the session's
        self.on_socket_close = BufferedClient._send_last  # type: ignore[assignment]
        if endpoint.websockets:
            self.ws_set_options(endpoint.path)
        if endpoint.tls:
            self.tls_set_context(settings.tls_context(folder))
        if settings.username is not None:
            self.username_pw_set(settings.username, settings.password(folder))
        if will is not None:
            self.will_set(will.topic, will.payload, will.qos, will.retain)

    @property
    def has_input(self) -> bool:
        """Whether there are bytes to read that polling the socket would not show."""
        pending = getattr(self.socket(), "pending", None)
        return self._read_to < len(self._received) or bool(pending and pending())

    @property
    def has_output(self) -> bool:
        return bool(self._sending or self._unsent) or self.want_write()

    def listen(self, topic_filter: str, keep_retain_flag: bool) -> int | None:
        """Subscribe at QoS 1. Returns the id that the answer will carry."""
        if keep_retain_flag:
            return self.subscribe(topic_filter, options=SubscribeOptions(1, retainAsPublished=True))[1]
        return self.subscribe(topic_filter, 1)[1]

    def flush(self) -> None:
        self.loop_write()
        with suppress(BlockingIOError):
            while (self._sending or self._unsent) and self.socket() is not None:
                if not self._sending:
                    self._sending = bytes(self._unsent[:_CHUNK])
                    del self._unsent[:_CHUNK]
                sent = super()._sock_send(self._sending)
                self._sending = self._sending[sent:]
                if not sent:
                    return

    def _send_last(self, _data: object, sock: Any) -> None:
        """paho closes the socket as soon as it believes that DISCONNECT has gone."""
        with suppress(OSError):
            if self._unsent and not self._sending:
                sock.send(bytes(self._unsent))

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self._unsent += buf
        return len(buf)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._read_to >= len(self._received):
            del self._in_packet["packet"][MAX_PACKET:]
            try:
                self._received, self._read_to = super()._sock_recv(_CHUNK), 0
            except ssl.SSLError as error:
                self.tls_error = error
                raise
        start, self._read_to = self._read_to, self._read_to + bufsize
        return self._received[start : self._read_to]
