"""The three ways in which a PDU travels: behind an MBAP header, in an RTU frame, or in Modbus ASCII."""

from collections.abc import Callable
from typing import NamedTuple

from adapters.modbus import codec
from adapters.modbus.parameters import NETWORK_SCHEMES, Options
from bridge.plugin import Framer


class Framing(NamedTuple):
    replies: Framer
    requests: Framer
    encode: Callable[[bytes, int, int], bytes]  # (PDU, unit, transaction)
    # (frame, unit); None for another unit's. An MBAP header has more to check, so it has none.
    serial_pdu: Callable[[bytes, int], bytes | None] | None


MBAP = Framing(codec.tcp_reply, codec.tcp_frame, codec.TCP.encode, None)
SERIAL_FRAMINGS = {
    "rtu": Framing(codec.RTU_REPLIES, codec.RTU_REQUESTS, codec.RTU.encode, codec.rtu_pdu),
    "ascii": Framing(codec.ASCII_FRAMES, codec.ASCII_FRAMES, codec.ASCII.encode, codec.ascii_pdu),
}


def framing_for(scheme: str, options: Options) -> Framing:
    return MBAP if scheme in NETWORK_SCHEMES else SERIAL_FRAMINGS[options.framing]
