"""The [mqtt] and [commands] tables, and a group's report-by-exception."""

import math
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from msgspec import Meta

from agent.publish.topics import DEFAULT_PREFIX, check_prefix
from drivers.broker.settings import BrokerSettings, read_secret
from drivers.common.durations import Seconds
from drivers.common.errors import InputError
from drivers.common.settings import Settings

DEFAULT_HEARTBEAT_S = 600.0
MIN_KEY_BYTES = 16


class MqttSettings(BrokerSettings, frozen=True, kw_only=True):
    prefix: str = DEFAULT_PREFIX
    client_id: Annotated[str, Meta(min_length=1, max_length=128)] | None = None
    batch: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_prefix(self.prefix)
        if self.client_id is not None and not self.client_id.isprintable():
            raise InputError("client_id holds an invisible character: remove it")

    def broker(self) -> dict[str, Any]:
        """The table that another connection to the same broker would be given."""
        table = {key: getattr(self, key) for key in BrokerSettings.__struct_fields__}
        table["keepalive"] = f"{self.keepalive:g}s"
        return {key: value for key, value in table.items() if value is not None}


class CommandSettings(Settings, frozen=True, kw_only=True):
    enabled: bool = False
    key_file: str | None = None
    key_env: str | None = None
    max_lifetime: Seconds = Seconds(3600)
    max_per_minute: Annotated[int, Meta(ge=1, le=6000)] = 30

    def __post_init__(self) -> None:
        if self.key_file is not None and self.key_env is not None:
            raise InputError("has both key_file and key_env: keep one")
        if not 1 <= self.max_lifetime < math.inf:
            raise InputError('max_lifetime must be at least "1s", and not "never"')

    def key(self, folder: Path) -> bytes | None:
        """The key that commands must be signed with, if any."""
        secret = read_secret("key", self.key_file, self.key_env, folder)
        if secret is None:
            return None
        key = secret.strip().encode(errors="surrogateescape")
        if len(key) < MIN_KEY_BYTES:
            raise InputError(
                f'the command key is shorter than {MIN_KEY_BYTES} bytes: make one with "openssl rand -hex 32"'
            )
        return key


class Reporting(NamedTuple):
    """Send a value only if it moved by more than `deadband`, or `heartbeat` seconds have passed."""

    deadband: float
    heartbeat: float | None = None
