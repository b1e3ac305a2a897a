"""A description, made ready to build one device's requests and to read its replies."""

import string
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from adapters.ascii import templates
from adapters.ascii.options import Command, Options, Read
from adapters.ascii.parameters import value_fields
from adapters.ascii.patterns import Pattern, Vocabulary
from adapters.ascii.templates import VALUE, Field, Part
from bridge.plugin import Address, BadReply, InvalidValue, Quality, Readings, Refused, Value, unit

MAX_WRITTEN = 80
PLAIN_CHARACTERS = string.ascii_letters + string.digits + "_.-"


def bare(frame: bytes) -> bytes:
    """Without the rest of a line ending that is longer than the terminator."""
    return frame.strip(b"\r\n")


@dataclass(frozen=True, eq=False)
class Message:
    """A request, the replies that it may get, or both."""

    name: str
    send: Sequence[Part]  # empty for a line that comes unasked
    expect: Sequence[Pattern]
    timeout: float | None
    reads: bool

    def readings(self, line: bytes) -> Readings | None:
        found = (pattern.readings(line) for pattern in self.expect)
        return next((readings for readings in found if readings is not None), None)

    def fits(self, line: bytes) -> bool:
        return any(pattern.fits(line) for pattern in self.expect)

    def resembles(self, other: "Message") -> bool:
        return any(mine.resembles(theirs) for mine in self.expect for theirs in other.expect)


class Dialect:
    """With no `address`, it reads the replies of every address."""

    def __init__(self, options: Options, address: Address = None) -> None:
        self.options = options
        self.address = address
        self.vocabulary = Vocabulary(
            {text: unit(name) for text, name in options.units.items()},
            options.words,
            options.checksum,
            "," if options.decimal_comma else ".",
        )
        self.reads = {name: self._message(name, read) for name, read in options.reads.items()}
        self.writes = {name: self._message(name, write) for name, write in options.writes.items()}
        self.actions = {name: self._message(name, action) for name, action in options.actions.items()}
        self.on_connect = [self._message("on_connect", command) for command in options.on_connect]
        self.messages = [
            *self.reads.values(),
            *self.writes.values(),
            *self.actions.values(),
            *self.on_connect,
        ]
        self.streams = [read for read in self.reads.values() if not read.send]
        self.fields = {group: value_fields(read) for group, read in options.reads.items()}
        self._errors = {self._pattern(text): Quality[name.upper()] for text, name in options.errors.items()}
        self._ignored = [self._pattern(text) for text in options.ignore]

    def _pattern(self, text: str) -> Pattern:
        return Pattern(templates.parse(text, request=False), self.vocabulary, self.address)

    def _message(self, name: str, entry: Read | Command) -> Message:
        send = templates.parse(entry.send, request=True) if entry.send else ()
        expect = [self._pattern(text) for text in entry.expect]
        return Message(name, send, expect, entry.timeout, isinstance(entry, Read))

    def field(self, name: str) -> Field:
        return next(fields[name] for fields in self.fields.values() if name in fields)

    def request(self, message: Message, value: Value | None = None) -> bytes:
        """Without its terminator."""

        def fill(slot: Field) -> str:
            assert slot.kind == VALUE and value is not None
            return self._written(message.name, slot, value)

        return templates.render(message.send, self.address, self.options.checksum, fill)

    def _written(self, name: str, slot: Field, value: Value) -> str:
        kind = self.field(name).kind
        if kind == "word":
            words = [word for word, code in self.options.words[name].items() if code == value]
            if not words:
                raise InvalidValue(f"{name} has no word for {value}")
            return words[0]
        if kind == "text":
            text, allowed = str(value), PLAIN_CHARACTERS + self.options.writes[name].extra_characters
            if not text or not set(text) <= set(allowed):
                raise InvalidValue(f"text for {name} is letters, digits and {allowed[62:]!r}, and not empty")
        else:
            text = number_text(value, slot.format or ("X" if kind == "hex" else ""))
            text = text.replace(".", self.vocabulary.point)
        if len(text) > (slot.width or MAX_WRITTEN):
            raise InvalidValue(
                f"{text[:20]} is longer than the {slot.width or MAX_WRITTEN} characters of {name}"
            )
        # Whatever is allowed, a value must not end its request and begin another.
        if not set(text).isdisjoint(self.options.terminator):
            raise InvalidValue(f"a value for {name} cannot hold the terminator {self.options.terminator!r}")
        return text

    def refusal(self, line: bytes) -> Refused | None:
        for pattern, quality in self._errors.items():
            if pattern.fits(line):
                return Refused(f"the instrument answered {line[:80].decode('latin-1')!r}", quality)
        return None

    def ignores(self, line: bytes) -> bool:
        return not line or any(pattern.fits(line) for pattern in self._ignored)

    @cached_property
    def _anyone(self) -> "Dialect":
        return self if self.address is None else Dialect(self.options)

    def pass_over(self, line: bytes) -> None:
        """Raise BadReply unless the line answers some other request, at this address or another."""
        anyone = self._anyone
        if not (anyone.ignores(line) or anyone.refusal(line) or any(m.fits(line) for m in anyone.messages)):
            raise BadReply(f"{line[:80]!r} matches no pattern of the mapping")


def number_text(value: Value, spec: str) -> str:
    if isinstance(value, str):
        raise InvalidValue(f"{value[:20]!r} is no number")
    if spec.endswith(("d", "X", "x")):
        if round(value) < 0 and not spec.endswith("d"):
            raise InvalidValue(f"{value} is negative, and is to be sent in hexadecimal")
        return format(round(value), spec)
    if "." in spec:
        return format(value, spec)
    # No exponent and no ".0", which few instruments take.
    return format(Decimal(str(value + 0)).normalize(), spec + "f")
