"""The reply to RDD: a run of blocks, each led by its source code (5.5, 5.6)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from adapters.rotronic.fields import Fields
from bridge.plugin import BadReply, Unit

DIGITAL, ANALOG, PRESSURE, RELAY, INSTRUMENT = 1, 2, 3, 5, 6
MAX_RELAYS = 4


class Channel(NamedTuple):
    value: float | None
    unit: Unit | None
    alarm: int
    trend: int


class DigitalProbe(NamedTuple):
    humidity: Channel
    temperature: Channel
    prefix: str
    calculated: Channel
    type: int
    firmware: str
    serial_number: str
    description: str
    alarms: int

    @property
    def is_missing(self) -> bool:
        return self.humidity.value is None and self.temperature.value is None


class AnalogProbe(NamedTuple):
    source: int
    signal: Channel
    description: str

    @property
    def is_missing(self) -> bool:
        return self.signal.value is None


class Relay(NamedTuple):
    energized: bool
    alarm: bool
    description: str


class Instrument(NamedTuple):
    type: int
    firmware: str
    serial_number: str
    description: str
    alarms: int


Probe = DigitalProbe | AnalogProbe
Block = Probe | Relay | Instrument


@dataclass(frozen=True)
class Measurement:
    probes: tuple[Probe, ...]
    relays: tuple[Relay, ...]
    instrument: Instrument  # of a bare probe: its own identity
    unknown_source: int | None = None  # a block was skipped, so what is absent may have been lost with it


def _channel(fields: Fields, highest_alarm: int = 1) -> Channel:
    value = fields.number()
    return Channel(
        value, fields.unit(), fields.whole(highest_alarm, may_be_blank=value is None), fields.trend()
    )


def _digital(fields: Fields) -> DigitalProbe:
    humidity, temperature = _channel(fields), _channel(fields)
    unplugged = humidity.value is None and temperature.value is None
    return DigitalProbe(
        humidity,
        temperature,
        fields.prefix(),
        _channel(fields),
        fields.whole(255, may_be_blank=unplugged),
        fields.firmware(),
        fields.serial_number(),
        fields.text(),
        fields.whole(255, may_be_blank=unplugged),
    )


def _instrument(fields: Fields) -> Instrument:
    return Instrument(
        fields.whole(255), fields.firmware(), fields.serial_number(), fields.text(), fields.whole(255)
    )


_PARSERS: dict[int, Callable[[Fields], Block]] = {
    DIGITAL: _digital,
    ANALOG: lambda fields: AnalogProbe(ANALOG, _channel(fields, 255), fields.text()),
    PRESSURE: lambda fields: AnalogProbe(PRESSURE, _channel(fields, 255), fields.text()),
    RELAY: lambda fields: Relay(fields.flag(), fields.flag(), fields.text()),
    INSTRUMENT: _instrument,
}


def _known_blocks(fields: Fields) -> tuple[list[Block], int | None]:
    """The blocks up to the end, or up to a source code that is unknown, and that code."""
    blocks: list[Block] = []
    while not fields.at_end:
        source = fields.whole(255)
        if source not in _PARSERS:
            return blocks, source
        blocks.append(_PARSERS[source](fields))
    return blocks, None


def _after_unknown(fields: Sequence[str], unknown_at: int) -> list[Block]:
    """An unknown block has no known length: it ends where all that is left parses."""
    for start in range(1, len(fields)):
        try:
            blocks, unknown = _known_blocks(Fields(fields, start))
        except BadReply:
            continue
        if unknown is not None:
            continue
        if start <= unknown_at:
            # The "unknown block" is the middle of a known one, whose start the block before has swallowed.
            raise BadReply("a block of the reply to RDD is cut short")
        return blocks
    return []


def _of(blocks: Sequence[Block]) -> tuple[tuple[Probe, ...], tuple[Relay, ...]]:
    probes = tuple(each for each in blocks if isinstance(each, DigitalProbe | AnalogProbe))
    return probes, tuple(each for each in blocks if isinstance(each, Relay))


def _instrument_among(blocks: Sequence[Block]) -> Instrument:
    instruments = [each for each in blocks if isinstance(each, Instrument)]
    if len(instruments) != 1:
        raise BadReply(f"the reply to RDD has {len(instruments)} instrument blocks instead of one")
    return instruments[0]


def measurement(fields: Sequence[str], inputs: int) -> Measurement:
    """The reply of an instrument with so many probe inputs."""
    reader = Fields(fields)
    before, unknown = _known_blocks(reader)
    after = [] if unknown is None else _after_unknown(fields, reader.position - 1)
    instrument = _instrument_among(before + after)
    probes, relays = _of(before + after)
    if len(probes) > inputs:
        raise BadReply(f"the reply to RDD has {len(probes)} probes, but the model has {inputs} input(s)")
    if unknown is not None:
        # Blocks are numbered by their order. Past an unknown one, that holds only for a full set.
        probes_before, relays_before = _of(before)
        probes = probes if len(probes) == inputs else probes_before
        relays = relays if len(relays) == MAX_RELAYS else relays_before
    return Measurement(probes, relays, instrument, unknown)


def bare_probe(fields: Sequence[str]) -> Measurement:
    """The reply of a HygroClip 2 that is wired to the port itself."""
    reader = Fields(fields)
    if reader.whole(255) != DIGITAL:
        raise BadReply("the reply to RDD does not begin with a digital probe")
    probe = _digital(reader)
    reader.finish()
    identity = Instrument(probe.type, probe.firmware, probe.serial_number, probe.description, 0)
    return Measurement((probe,), (), identity)
