"""A simulated instrument that speaks what its mapping describes, starting from the mapping's samples."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from adapters.ascii import templates
from adapters.ascii.codec import Dialect, Message, bare
from adapters.ascii.options import Options
from adapters.ascii.patterns import Pattern, value_of
from adapters.ascii.templates import SKIP, VALUE, Field
from bridge.plugin import SERIAL_NUMBER, Setup, Simulator, Terminated, Unit, Value, Wave, convert

REPLY_DELAY = 0.005
STREAM_PERIOD = 0.1
MAX_DECIMALS = 6
_UNSAMPLED = {"float": "20.00", "int": "0", "hex": "0", "text": "SIMULATED"}


@dataclass(frozen=True)
class Unterminated:
    """Cuts requests that have no terminator. Only those without a value can be told."""

    known: tuple[bytes, ...]

    def __call__(self, buffer: bytearray) -> bytes | None:
        found = [(buffer.find(each), -len(each), each) for each in self.known if each in buffer]
        if not found:
            del buffer[: -templates.MAX_TEMPLATE]
            return None
        start, _, request = min(found)
        del buffer[: start + len(request)]
        return request


def _decimals(sample: str) -> int:
    match = re.search(r"[.,]([0-9]*)", sample)
    return len(match[1]) if match else 0


def _like(sample: str, field: Field, value: float) -> str:
    """The number in the style of the sample: its sign, its leading zeros and at least its decimals."""
    sign = "+" if "+" in sample.lower().partition("e")[0] else ""
    width = field.width or len(sample.strip())
    padding = f"0{width}" if re.match(r" *[+-]?0[0-9A-Fa-f]", sample) or field.kind == "hex" else ""
    if field.kind != "float":
        return format(round(value), padding + "X" if field.kind == "hex" else sign + padding + "d")
    if "e" in sample.lower():
        return format(value, f"{sign}.{_decimals(sample)}E")
    needed = len(f"{value:.{MAX_DECIMALS}f}".rstrip("0").partition(".")[2])
    return format(value, f"{sign}{padding}.{max(_decimals(sample), 0 if field.width else needed)}f")


class AsciiSimulator(Simulator[Options]):
    def __init__(self, setup: Setup[Options]) -> None:
        super().__init__(setup)
        self.dialect = dialect = Dialect(self.options, setup.address)
        self.reply_delay = REPLY_DELAY
        self.stream_period = min(STREAM_PERIOD, setup.poll, self.options.max_silence / 3)
        plain = [each for each in dialect.messages if each.send and each not in dialect.writes.values()]
        self._requests = {dialect.request(each): each for each in reversed(plain)}
        self._writes = {
            Pattern(each.send, dialect.vocabulary, setup.address): each for each in dialect.writes.values()
        }
        end = self.options.terminator.encode("latin-1")
        self.framer = Terminated(end) if end else Unterminated(tuple(self._requests))
        self._forms: dict[Message, tuple[Pattern, dict[Field, str]]] = {}
        self._shown: dict[Field, str] = {}  # what each unit field holds
        anyone = Dialect(self.options)
        for group, read in dialect.reads.items():
            self._forms[read] = self._form(read, anyone.reads[group])
            self._start_values(*self._forms[read])
        if SERIAL_NUMBER in self.values:
            sampled, address = str(self.get(SERIAL_NUMBER)), str(setup.address or "")
            self.values[SERIAL_NUMBER] = setup.serial_number or sampled[: -len(address) or None] + address

    def _form(self, read: Message, anyones: Message) -> tuple[Pattern, dict[Field, str]]:
        for sample in self.options.reads[read.name].samples:
            line = bare(sample.encode("latin-1"))
            for own, pattern in zip(read.expect, anyones.expect, strict=True):
                if pattern.fits(line) and not self.dialect.refusal(line):
                    return own, pattern.texts(line) or {}
        return read.expect[0], {}

    def _start_values(self, pattern: Pattern, texts: dict[Field, str]) -> None:
        vocabulary = self.dialect.vocabulary
        for field in pattern.fields:
            if field.kind == "unit":
                text = texts.get(field, "").strip()
                self._shown[field] = text if text in vocabulary.units else next(iter(vocabulary.units))
                self.units |= dict.fromkeys(field.name.split(","), vocabulary.units[self._shown[field]])
            elif field.name:
                self.values[field.name] = self._first_value(field, texts.get(field) or self._unsampled(field))

    def _unsampled(self, field: Field) -> str:
        if field.kind == "word":
            return next(iter(self.options.words[field.name]))
        return _UNSAMPLED.get(field.kind, "")[: field.width or None]

    def _first_value(self, field: Field, text: str) -> Value | Callable[[], Value]:
        value = value_of(field, text, self.dialect.vocabulary)
        if not isinstance(value, float) or field.name in self.options.writes:
            return value
        decimals = MAX_DECIMALS + 9 if "e" in text.lower() else _decimals(text)
        wave = Wave(value, max(abs(value) / 20, 5 * 10**-decimals), period=40)
        return lambda: round(wave(), decimals)

    def set_unit(self, parameter: str, unit: Unit) -> None:
        texts = [text for text, each in self.dialect.vocabulary.units.items() if each is unit]
        fields = [field for field in self._shown if parameter in field.name.split(",")]
        if not texts or not fields or unit.kind != self.units[parameter].kind:
            super().set_unit(parameter, unit)
        self._shown[fields[0]] = texts[0]

    def respond(self, frame: bytes) -> bytes | None:
        frame = bare(frame)
        message = self._requests.get(frame) or self._take_write(frame)
        if message is None:
            return None
        if not message.reads and message not in self.dialect.on_connect:
            self.changes.append(frame)
        return self._reply(message) if message.expect else None

    def _take_write(self, frame: bytes) -> Message | None:
        for pattern, write in self._writes.items():
            if pattern.fits(frame):
                slot, text = next(
                    each for each in (pattern.texts(frame) or {}).items() if each[0].kind == VALUE
                )
                field = self.dialect.field(write.name)
                sent_as = (
                    "hex" if slot.format.endswith(("X", "x")) else "float" if slot.format else field.kind
                )
                try:
                    self.values[write.name] = self._held(
                        write.name, value_of(replace(field, kind=sent_as), text, self.dialect.vocabulary)
                    )
                except (ValueError, KeyError):
                    return None
                return write
        return None

    def _shown_unit(self, name: str) -> Unit | None:
        units = self.dialect.vocabulary.units
        return next(
            (units[text] for field, text in self._shown.items() if name in field.name.split(",")), None
        )

    def _held(self, name: str, value: Value) -> Value:
        unit = self._shown_unit(name)
        return convert(float(value), unit, self.units[name]) if unit else value

    def _reply(self, message: Message) -> bytes:
        pattern, texts = self._forms.get(message, (message.expect[0], {}))
        line = templates.render(
            pattern.parts, self.setup.address, self.options.checksum, partial(self._text, texts)
        )
        return line + self.options.reply_end.encode("latin-1")

    def _text(self, samples: dict[Field, str], field: Field) -> str:
        sample = samples.get(field) or self._unsampled(field)
        if field.kind == "unit":
            text = self._shown.get(field) or next(iter(self.options.units))
            text = " " * sample.startswith(" ") + text if not field.width else text
        elif field.kind == SKIP or field.name not in self.values:
            text = sample
        elif field.kind == "text":
            text = str(self.get(field.name))
        elif field.kind == "word":
            value = self.get(field.name)
            words = self.options.words[field.name].items()
            text = next((word for word, code in words if value in (code, word)), "?")
        else:
            text = self._number(field, sample)
        return text.rjust(field.width)

    def _number(self, field: Field, sample: str) -> str:
        try:
            value = self.number(field.name)
            if unit := self._shown_unit(field.name):
                value = convert(value, self.units[field.name], unit)
            return _like(sample, field, value).replace(".", self.dialect.vocabulary.point)
        except (ValueError, OverflowError):
            return "?"  # what was set is no number

    async def run(self) -> None:
        while self.dialect.streams:
            for stream in self.dialect.streams:
                self.emit(self._reply(stream))
            await asyncio.sleep(self.stream_period)
