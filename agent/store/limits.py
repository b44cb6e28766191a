"""How much the store may hold."""

from typing import Annotated

from msgspec import Meta

from drivers.common.durations import Seconds, parse_seconds
from drivers.common.settings import Settings

MAX_HISTORY_EVENTS = 100_000
LEFT_FREE_BYTES = 8 * 2**20  # on a full disk, SQLite could not even delete what has been sent
SMALL_SPOOL_BYTES = 2**20  # is kept however little is free
MEMORY_BYTES = 4 * 2**20  # of the outbox, while the disk cannot be written


class OutboxSettings(Settings, frozen=True, kw_only=True):
    max_mb: Annotated[float, Meta(ge=0.01, le=1e6)] = 100.0  # of values and events not yet sent
    history: Seconds = Seconds(parse_seconds("2y"))  # of running time, so that no clock step erases it
