"""What passes over a connection."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    qos: int = 1


Listener = Callable[[Message], object]
Done = Callable[[int], object]  # told how many messages, from the first, were acknowledged


@lru_cache(maxsize=4096)
def filter_pattern(topic_filter: str) -> re.Pattern[str]:
    """Matches, in full, the topics of a filter. paho's matcher is built anew for each message."""
    levels = ["[^/]*" if level == "+" else re.escape(level) for level in topic_filter.split("/")]
    pattern = re.sub(r"/\\#$", "(/.*)?", "/".join(levels)) if topic_filter != "#" else ".*"
    return re.compile((r"(?!\$)" if topic_filter.startswith(("+", "#")) else "") + pattern, re.DOTALL)
