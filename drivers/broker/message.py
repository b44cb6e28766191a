"""What passes over a connection."""

from collections.abc import Callable
from typing import NamedTuple


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    qos: int = 1


Listener = Callable[[Message], object]
Done = Callable[[int], object]  # told how many messages, from the first, were acknowledged
