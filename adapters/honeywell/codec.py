"""The frames of the HPB and the PPT. Sections are those of the HPB's manual."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from bridge.plugin import BadReply, Terminated

NULL_ADDRESS = 0
LAST_ADDRESS = 89
GROUP_ADDRESSES = range(90, 99)
GLOBAL_ADDRESS = 99

# 5.10, M=. The headers of a unit without an address have no alternates.
_STANDARD, _ALTERNATE = b"*$#{}!@", b"\x1c\x1d\x1f\x11\x12\x13\x14"
_TO_ALTERNATE = bytes.maketrans(_STANDARD, _ALTERNATE)
_TO_STANDARD = bytes.maketrans(_ALTERNATE, _STANDARD)

# Table 5.1, indexed by null address * 4 + error * 2 + negative.
BINARY_HEADERS = b"{}!@^&|%"
# Table 5.2, indexed by the six bits that each stands for.
BINARY_CHARACTERS = bytes(
    {32: ord("`"), 42: ord("j")}.get(bits, bits if bits > 32 else 0x40 + bits) for bits in range(64)
)
FIELD_BITS = 17
NO_DATA = (1 << FIELD_BITS) - 1
SIGN_BIT = 1 << 16

# What a line leaves between frames: a line feed, or a glitch as a transmitter turns on.
_FILLER = bytes(byte for byte in range(256) if not 0x20 <= byte < 0x7F and byte not in _ALTERNATE)
_ECHO = re.compile(rb"[$\x1d]?[*\x1c]\d\d[A-Za-z][ -z]*|~[!-j]{4,5}")
_HEAD = re.compile(rb"([#?\x1f])(\d\d)([A-Z][A-Z0-9]?) ?([=!])")
_BANNER = re.compile(rb"([#?\x1f])(\d\d)((?:HP[AB]|PPT)[ -z]*)$")
_NUMBER = re.compile(r" *([+-]?) *(?=\.?[0-9])([0-9]{0,7})(?:\.([0-9]{0,8}))? *")
_NOT_READY = re.compile(r" *\.{2,6} *")
_STRING_CODES = (b"A", b"B", b"C", b"D")


class _Lines(Terminated):
    """The data of a binary reading can hold most header characters, so only its end marks a reply."""

    def __call__(self, buffer: bytearray) -> bytes | None:
        frame = super().__call__(buffer)
        if frame is None and not buffer.lstrip(_FILLER):  # it must not pass for the start of a frame
            buffer.clear()
        return frame


REPLY_FRAMER = _Lines(b"\r")
REQUEST_FRAMER = Terminated(b"\r", starts=b"*~\x1c")


@dataclass(frozen=True, slots=True)
class Reply:
    null: bool  # from a unit that has no address
    address: int
    code: str
    flagged: bool  # `!` in place of `=`
    text: str


@dataclass(frozen=True, slots=True)
class Binary:
    null: bool
    address: int
    flagged: bool
    negative: bool
    field: int
    checked: bool  # it came with a checksum, which is right


@dataclass(frozen=True, slots=True)
class Banner:
    """The factory's message at power-up."""

    null: bool
    address: int
    text: str


@dataclass(frozen=True, slots=True)
class Bare:
    """A pressure under OP=R: no address and no range flag."""

    text: str


@dataclass(frozen=True, slots=True)
class Echo:
    """A command that has come round a ring, or back from a two-wire adapter."""

    data: bytes


Frame = Reply | Binary | Banner | Bare | Echo


class Number(NamedTuple):
    counts: int  # the digits without their decimal point
    decimals: int

    @property
    def value(self) -> float:
        return float(f"{self.counts}e-{self.decimals}")


def with_header(data: bytes, alternate: bool) -> bytes:
    return data[:1].translate(_TO_ALTERNATE) + data[1:] if alternate else data


def request(address: int, command: str, alternate: bool = False) -> bytes:
    return with_header(f"*{address:02d}{command}\r".encode("ascii"), alternate)


def stop_request(address: int, alternate: bool = False) -> bytes:
    return with_header(b"$", alternate) + request(address, "IN", alternate)


def inquiry(code: str) -> str:
    """5.2: a code of one letter is asked with its equal sign."""
    return code.ljust(2, "=")


def pack(header: bytes, address: int, field: int, checksum: bool) -> bytes:
    """A binary reading, or with the header `~` a value for the PPT's analog output."""
    bits = address << FIELD_BITS | field
    data = header + bytes(BINARY_CHARACTERS[bits >> shift & 63] for shift in (18, 12, 6, 0))
    return data + (bytes([BINARY_CHARACTERS[-sum(data) % 64]]) if checksum else b"") + b"\r"


def unpack(frame: bytes) -> tuple[int, int]:
    """The address and the field of a frame that `pack` could have made."""
    data = [byte & 0x7F for byte in frame[1:]]  # 5.6: the eighth bit is parity
    if len(data) not in (4, 5) or not all(byte in BINARY_CHARACTERS for byte in data):
        raise BadReply(f"{frame[:40]!r} is no binary value")
    if len(data) == 5 and sum(frame) % 64:
        raise BadReply(f"the checksum of {frame!r} is wrong")
    bits = sum((byte & 63) << shift for byte, shift in zip(data, (18, 12, 6, 0), strict=False))
    return bits >> FIELD_BITS, bits & NO_DATA


def decode(frame: bytes) -> Frame | None:
    """What a frame is; None if it is only filler."""
    frame = frame.lstrip(_FILLER)
    if not frame:
        return None
    if _ECHO.fullmatch(frame):
        return Echo(frame)
    kind = BINARY_HEADERS.find(frame[:1].translate(_TO_STANDARD))
    if kind >= 0 and len(frame) in (5, 6):
        address, field = unpack(frame)
        return Binary(bool(kind & 4), address, bool(kind & 2), bool(kind & 1), field, len(frame) == 6)
    if head := _last_head(frame):
        text = frame[head.end() :].decode("latin-1")
        if text.isascii() and text.isprintable():
            return Reply(head[1] == b"?", int(head[2]), head[3].decode(), head[4] == b"!", text)
    elif banner := _BANNER.search(frame[-40:]):
        return Banner(banner[1] == b"?", int(banner[2]), banner[3].decode())
    elif _NUMBER.fullmatch(text := frame[:40].decode("latin-1")) or _NOT_READY.fullmatch(text):
        return Bare(text)
    raise BadReply(f"{frame[:40]!r} is no reply of an HPB or a PPT")


def _last_head(frame: bytes) -> re.Match[bytes] | None:
    """All before the last head is junk, but a user's string may itself look like a reply."""
    head = None
    for head in _HEAD.finditer(frame):
        if head[3] in _STRING_CODES:
            break
    return head


def number(text: str) -> Number:
    match = _NUMBER.fullmatch(text)
    if not match:
        raise BadReply(f"{text[:40]!r} is no number")
    sign, whole, fraction = match.groups("")
    return Number(int(sign + whole + fraction), len(fraction))


def measurement(text: str) -> Number | None:
    """A pressure or a temperature; None while the unit has none."""
    return None if _NOT_READY.fullmatch(text) else number(text)


def binary_counts(frame: Binary, signed: bool, checksum: bool) -> int | None:
    """The counts of a reading in the form that OP gives; None while the unit has none."""
    magnitude = frame.field & ~SIGN_BIT if signed else frame.field
    if magnitude == (NO_DATA & ~SIGN_BIT if signed else NO_DATA):
        return None
    if frame.checked != checksum:
        raise BadReply(f"a binary reading came {'without its' if checksum else 'with a'} checksum")
    if signed and magnitude and bool(frame.field & SIGN_BIT) != frame.negative:
        raise BadReply("the header and the sign bit of a binary reading disagree")
    return -magnitude if frame.negative else magnitude
