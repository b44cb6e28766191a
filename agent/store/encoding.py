"""Strict JSON from whatever the agent has to say."""

from typing import Any

import msgspec


def _plain(value: Any) -> object:
    if hasattr(value, "tolist"):
        return value.tolist()
    return float(value) if isinstance(value, float) else str(value)


def _repaired(value: object) -> object:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, dict):
        return {_repaired(key): _repaired(item) for key, item in value.items()}
    return [_repaired(item) for item in value] if isinstance(value, list | tuple) else value


_encode = msgspec.json.Encoder(enc_hook=_plain).encode


def encode(document: object) -> bytes:
    """NaN and infinity become null. Text that is not Unicode, as a file's name may be, gets a "?"."""
    try:
        return _encode(document)
    except UnicodeEncodeError:
        return _encode(_repaired(msgspec.to_builtins(document, enc_hook=_plain)))
