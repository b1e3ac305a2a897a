"""The few packets that go once for every value, and the cutting of a stream into packets.

paho builds a lock, a reason code and a table of properties for each message that it publishes, which
costs more than all the rest of a value's way to the broker. Sections are those of MQTT 5.0.
"""

from collections.abc import Iterator
from functools import lru_cache

from bridge.model.errors import BridgeError

CONNACK, PUBLISH, PUBACK, PUBREC, PUBCOMP, PINGRESP = 0x20, 0x30, 0x40, 0x50, 0x70, 0xD0
PINGREQ_PACKET = b"\xc0\x00"
NO_PROPERTIES = b"\x00"
FIRST_REFUSAL = 0x80  # 2.4: reason codes from here on are failures
MAX_INCOMING = 128 * 1024  # more than the longest topic and the longest command together


class BrokerError(BridgeError):
    """The broker cannot be reached, turned us away or broke the protocol."""


def varint(number: int) -> bytes:
    """1.5.5; protobuf writes its integers the same way."""
    if number < 0x80:
        return number.to_bytes()
    return (number & 0x7F | 0x80).to_bytes() + varint(number >> 7)


def expiry_property(seconds: int) -> bytes:
    """3.3.2.3.3"""
    return b"\x05\x02" + seconds.to_bytes(4) if seconds else NO_PROPERTIES


def publish(topic: bytes, payload: bytes, qos: int, retain: bool, packet_id: int, properties: bytes) -> bytes:
    """3.3. On MQTT 3.1.1 `properties` is empty."""
    numbered = packet_id.to_bytes(2) if qos else b""
    start = _up_to_topic(qos, retain, len(topic), len(numbered) + len(properties) + len(payload))
    return b"".join((start, topic, numbered, properties, payload))


@lru_cache(maxsize=1024)
def _up_to_topic(qos: int, retain: bool, topic_size: int, rest_size: int) -> bytes:
    first_byte = PUBLISH | qos << 1 | retain
    return first_byte.to_bytes() + varint(2 + topic_size + rest_size) + topic_size.to_bytes(2)


def pubrel(packet_id: int) -> bytes:
    """3.6"""
    return b"\x62\x02" + packet_id.to_bytes(2)


class Splitter:
    """Cuts a stream into (first byte, body). A body is cut off at MAX_INCOMING and its rest passed over.

    Closing the connection instead would let one huge retained message keep the bridge off the broker.
    """

    def __init__(self) -> None:
        self._rest = b""
        self._to_skip = 0

    def feed(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        data = self._rest + data
        start, end = self._to_skip, len(data)
        while end - start >= 2:
            length, body = data[start + 1], start + 2
            if length >= 0x80:
                length, body = _long_length(data, start + 1)
            stop = body + (length if length < MAX_INCOMING else MAX_INCOMING)
            if stop > end:
                break
            yield data[start], data[body:stop]
            start = body + length
        self._rest, self._to_skip = data[start:], max(start - end, 0)


def _long_length(data: bytes, start: int) -> tuple[int, int]:
    """The length and where the body begins, which is past the end of `data` if the length is incomplete."""
    length = 0
    for place, byte in enumerate(data[start : start + 4]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return length, start + place + 1
    if len(data) >= start + 4:
        raise BrokerError("what it sends is not MQTT")
    return 0, len(data) + 1
