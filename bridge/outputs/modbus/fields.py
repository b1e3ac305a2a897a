"""What registers can hold: a value, a status word, a quality, a unit's code or a constant."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence

from bridge.config.modbus_notation import WordOrder
from bridge.config.outputs.modbus import OnBad
from bridge.model.errors import InvalidValue
from bridge.model.quality import Quality, worst
from bridge.model.registers import ORDER_CHECK_REGISTER, ORDER_CHECK_VALUE, ModbusPlace
from bridge.model.tags import Device, Tag
from bridge.model.values import DataType, Value
from bridge.outputs.modbus.encoding import Codec, codec_for
from bridge.outputs.modbus.errors import unavailable

# A PLC learns from these that the rest is bad, so `on_bad` may neither hide them nor make them look well.
_WATCHDOG_TAGS = ("online", "health")


class Field(ABC):
    """The registers from `start` up to `end`, which show the state of `tags`."""

    holds_values = False  # as opposed to facts about values, which nobody can write

    def __init__(self, start: int, length: int, tags: Sequence[Tag]) -> None:
        self.start = start
        self.end = start + length
        self.tags = tags

    @abstractmethod
    def read(self) -> bytes: ...

    def decode(self, data: bytes) -> list[tuple[Tag, Value]]:
        """What a write of all its registers asks for. Raises InvalidValue."""
        return []


class ValueField(Field):
    holds_values = True

    def __init__(self, tag: Tag, place: ModbusPlace, codec: Codec, on_bad: OnBad) -> None:
        super().__init__(place.register, place.length, [tag])
        self._tag = tag
        self._codec = codec
        if tag.name in _WATCHDOG_TAGS:
            on_bad = "sentinel"
        if tag.spec.type is DataType.BOOL and on_bad != "exception":
            on_bad = "zero"  # a PLC takes any sentinel for true
        self._on_bad = on_bad

    def read(self) -> bytes:
        value = self._tag.value
        if value is None:
            if self._on_bad == "exception":
                raise unavailable(self._tag.device)
            if self._on_bad == "zero":
                return bytes(len(self._codec.sentinel))
            if self._on_bad == "sentinel" or (value := self._tag.held) is None:
                return self._codec.sentinel
        return self._codec.encode(value)[0]

    def decode(self, data: bytes) -> list[tuple[Tag, Value]]:
        value = self._codec.decode(data)
        if self._tag.spec.type is DataType.BOOL and value in (0, 1):
            value = bool(value)
        return [(self._tag, value)]


def bit_state(tag: Tag) -> bool:
    """A bit of a status word holds its last state, unless it is `online`."""
    return bool(tag.value if tag.name == "online" else tag.last_value)


class StatusWord(Field):
    holds_values = True

    def __init__(self, register: int, bits: dict[int, Tag]) -> None:
        super().__init__(register, 1, list(bits.values()))
        self._masks = {1 << bit: tag for bit, tag in sorted(bits.items())}

    def read(self) -> bytes:
        return sum(mask for mask, tag in self._masks.items() if bit_state(tag)).to_bytes(2)

    def decode(self, data: bytes) -> list[tuple[Tag, Value]]:
        word = int.from_bytes(data)
        if word & ~sum(self._masks):
            raise InvalidValue("it sets a bit that is no tag")
        return [(tag, bool(word & mask)) for mask, tag in self._masks.items()]


class QualityField(Field):
    def __init__(self, register: int, codecs: dict[Tag, Codec]) -> None:
        super().__init__(register, 1, list(codecs))
        self._codecs = codecs

    def read(self) -> bytes:
        qualities = [tag.quality for tag in self.tags]
        if any(tag.value and not codec.encode(tag.value)[1] for tag, codec in self._codecs.items()):
            qualities.append(Quality.OUT_OF_RANGE)
        return worst(*qualities).modbus_code.to_bytes(2)


class UnitField(Field):
    def read(self) -> bytes:
        unit = self.tags[0].unit
        return (unit.code if unit else 0).to_bytes(2)


class OrderCheck(Field):
    def __init__(self, order: WordOrder) -> None:
        place = ModbusPlace(ORDER_CHECK_REGISTER, "float32", 2)
        super().__init__(place.register, place.length, [])
        self._data = codec_for(place, order).encode(ORDER_CHECK_VALUE)[0]

    def read(self) -> bytes:
        return self._data


def fields_of(device: Device, order: WordOrder, on_bad: OnBad) -> list[Field]:
    fields: list[Field] = []
    words: dict[int, dict[int, Tag]] = defaultdict(dict)
    qualities: dict[int, dict[Tag, Codec]] = defaultdict(dict)
    units: dict[int, Tag] = {}
    for tag in device.tags.values():
        if (place := tag.spec.modbus) is None:
            continue
        codec = codec_for(place, order)
        if place.bit is None:
            fields.append(ValueField(tag, place, codec, on_bad))
        else:
            words[place.register][place.bit] = tag
        if place.quality_register is not None:
            qualities[place.quality_register][tag] = codec
        if place.unit_register is not None:
            units.setdefault(place.unit_register, tag)
    fields += (StatusWord(register, bits) for register, bits in words.items())
    fields += (QualityField(register, codecs) for register, codecs in qualities.items())
    fields += (UnitField(register, 1, [tag]) for register, tag in units.items())
    return fields
