"""The frame that all commands share (section 4.4). `blocks` and `replies` parse what is inside it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bridge.plugin import BadReply, InvalidValue

ENCODING = "latin-1"  # the degree sign is the single byte 0xB0
ANY_ID = " "
ANY_ADDRESS = 99
LAST_ADDRESS = 63
SLAVE_PREFIX = b"|"
NO_CHECKSUM = b"}"
MAX_FIELDS = 128  # an HF8 with two probes and four relays sends 60

# The instrument lowers a command by adding 0x20 to each character, digits too.
_REPLY_COMMANDS = {"LF1": ("lfQ", "lf1"), "LF2": ("lfR", "lf2")}
_HEADER = re.compile(rb"\{([A-Z ])(\d\d)([A-Za-z]{2}[A-Za-z12])")
_SERIAL_NUMBER_FRAME = re.compile(rb"\{ {0,10}(\d{1,10}) {0,10};?\}")
_FRAME_END = re.compile(rb"\r|" + _SERIAL_NUMBER_FRAME.pattern)
_UNSENDABLE = re.compile(r"[;{}|]|[^ -~\xa1-\xff]")


class Target(NamedTuple):
    """Where a request goes."""

    id: str
    address: int
    slave: bool = False


class Message(NamedTuple):
    id: str
    address: int
    command: str
    fields: list[str]


def checksum(data: bytes) -> bytes:
    return bytes([(sum(data) & 0x3F) + 0x20])


def cut_reply(buffer: bytearray) -> bytes | None:
    """The framer. A frame ends in CR, except the reply to SRC, which ends in its brace."""
    while end := _FRAME_END.search(buffer):
        frame = bytes(end[0]) if end[1] else _without_junk(bytes(buffer[: end.start()]))
        del buffer[: end.end()]
        if frame:
            return frame
    start = buffer.find(b"{")
    del buffer[: start if start >= 0 else len(buffer)]
    return None


def _without_junk(line: bytes) -> bytes:
    # Not simply from the last brace: a probe's name may hold one.
    start = max((header.start() for header in _HEADER.finditer(line)), default=line.rfind(b"{"))
    return line[start:] if start >= 0 else b""


def request(target: Target, command: str, fields: Sequence[object] = (), *, checked: bool = True) -> bytes:
    parameters = "".join(f"{sendable(str(field))};" for field in fields)
    text = f"{{{target.id}{target.address:02d}{command}{' ' if fields else ''}{parameters}"
    data = text.encode(ENCODING)
    prefix = SLAVE_PREFIX if target.slave else b""
    return prefix + data + (checksum(data) if checked else NO_CHECKSUM) + b"\r"


def sendable(text: str) -> str:
    if found := _UNSENDABLE.search(text):
        raise InvalidValue(
            f"{found[0]!r} (character {found.start() + 1}) cannot be sent to the instrument;"
            " use printable Latin-1 characters other than ; { } and |"
        )
    return text


def decode(frame: bytes) -> Message:
    """A request or a reply. Its last byte is the checksum, even if that is a space or a semicolon."""
    data, check = frame[:-1], frame[-1:]
    if not (header := _HEADER.match(data)):
        raise BadReply(f"{frame[:40]!r} is no Rotronic frame")
    id_, address, command = (part.decode() for part in header.groups())
    if check != checksum(data) and not (check == NO_CHECKSUM and command.isupper()):
        raise BadReply(f"the checksum of a reply to {command.upper()} is wrong")
    fields = [field.strip(" ") for field in data[header.end() :].decode(ENCODING).split(";")]
    if fields[-1] == "":
        fields.pop()
    elif fields != ["OK"]:
        raise BadReply(f"a reply to {command.upper()} ends within a field")
    if len(fields) > MAX_FIELDS:
        raise BadReply(f"a reply to {command.upper()} has more than {MAX_FIELDS} fields")
    return Message(id_, int(address), command, fields)


def reply(frame: bytes, target: Target, command: str) -> Message | None:
    """The frame, if it is the target's reply to the command. A master's echo is in capitals, and is not."""
    if serial_number(frame):
        return None
    message = decode(frame)
    is_ours = (
        message.command in _REPLY_COMMANDS.get(command, (command.lower(),))
        and target.id in (ANY_ID, message.id)
        and target.address in (ANY_ADDRESS, message.address)
    )
    return message if is_ours else None


def serial_number(frame: bytes) -> str | None:
    """What a reply to SRC holds (5.2), or None for any other frame."""
    found = _SERIAL_NUMBER_FRAME.fullmatch(frame)
    return found[1].decode() if found else None
