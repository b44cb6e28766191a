"""What Modbus registers mean as a number."""

import struct
from collections.abc import Sequence
from typing import Literal

Type = Literal["int16", "uint16", "int32", "uint32", "float32", "int64", "uint64", "float64"]
Order = Literal["big", "little"]
ORDERS: tuple[Order, ...] = ("big", "little")
FORMATS: dict[str, str] = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "float32": ">f",
    "int64": ">q",
    "uint64": ">Q",
    "float64": ">d",
}


def width(kind: Type) -> int:
    """In registers."""
    return struct.calcsize(FORMATS[kind]) // 2


def to_number(registers: Sequence[int], kind: Type, word_order: Order, byte_order: Order) -> float:
    words = registers if word_order == "big" else reversed(registers)
    number = struct.unpack(FORMATS[kind], b"".join(word.to_bytes(2, byte_order) for word in words))[0]
    return float(number)
