"""The CRC of 1-Wire devices, which some serial sensors use too."""


def crc8_maxim(message: bytes) -> int:
    crc = 0
    for byte in message:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x8C if crc & 1 else 0)
    return crc
