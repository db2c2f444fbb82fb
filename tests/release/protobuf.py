"""Protobuf's encoding by field numbers alone, which is all that two releases have in common."""

import struct
from collections.abc import Mapping
from typing import Any

VARINT, FIXED64, SIZED, FIXED32 = 0, 1, 2, 5


class Fixed64(int):
    pass


def varint(number: int) -> bytes:
    low, rest = number & 127, number >> 7
    return bytes([low | 128]) + varint(rest) if rest else bytes([low])


def encode(fields: Mapping[int, int | bytes]) -> bytes:
    """Two encodings, joined, are one message with the fields of both."""
    out = b""
    for number, value in fields.items():
        if isinstance(value, Fixed64):
            out += varint(number << 3 | FIXED64) + struct.pack("<Q", value)
        elif isinstance(value, int):
            out += varint(number << 3 | VARINT) + varint(value)
        else:
            out += varint(number << 3 | SIZED) + varint(len(value)) + value
    return out


class Message:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0
        self._fields: dict[int, list[Any]] = {}
        while self._at < len(data):
            number, form = divmod(self._varint(), 8)
            self._fields.setdefault(number, []).append(self._value(form))

    def _take(self, size: int) -> bytes:
        self._at += size
        return self._data[self._at - size : self._at]

    def _varint(self) -> int:
        byte = self._take(1)[0]
        return byte if byte < 128 else byte - 128 + (self._varint() << 7)

    def _value(self, form: int) -> int | bytes:
        if form == VARINT:
            return self._varint()
        if form == SIZED:
            return self._take(self._varint())
        return int.from_bytes(self._take({FIXED64: 8, FIXED32: 4}[form]), "little")

    def number(self, field: int) -> int:
        return int(self._fields.get(field, [0])[-1])

    def data(self, field: int) -> bytes:
        return bytes(self._fields.get(field, [b""])[-1])

    def text(self, field: int) -> str:
        return self.data(field).decode()

    def messages(self, field: int) -> list["Message"]:
        return [Message(data) for data in self._fields.get(field, [])]
