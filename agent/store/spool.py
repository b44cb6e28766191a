"""How values are kept in a row of the spool: deflated JSON, [[group, ...], [payload, ...]]."""

import zlib
from collections.abc import Sequence

import msgspec

_decode = msgspec.json.Decoder(tuple[list[str], list[msgspec.Raw]]).decode


def pack(groups: Sequence[str], payloads: Sequence[object]) -> bytes:
    return zlib.compress(msgspec.json.encode((groups, payloads)), 1)


def unpack(body: bytes) -> list[tuple[str, msgspec.Raw]]:
    """Empty for a row that is damaged."""
    try:
        return list(zip(*_decode(zlib.decompress(body)), strict=True))
    except (zlib.error, msgspec.MsgspecError, TypeError, ValueError):
        return []
