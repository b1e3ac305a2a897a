"""The options of a Modbus device. Its parameters are spelt out by the mapping's sources."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, field_validator

from adapters.modbus.sources import MAX_BITS, MAX_REGISTERS, NUMBERS, Source, parse_source
from bridge.plugin import SERIAL_NUMBER, DataType, InvalidValue, Parameter, Section

TCP_SCHEME = "modbus-tcp"
IDENTITY_GROUP = "identity"  # every other group is the name of a table
IDENTITY_PERIOD = 15.0


def _valid_source(text: str) -> str:
    try:
        parse_source(text)
    except InvalidValue as error:
        raise ValueError(str(error)) from None
    return text


SourceText = Annotated[str, AfterValidator(_valid_source)]
Scalar = Annotated[str, WithJsonSchema({"type": ["string", "number", "boolean"]})]
Hints = dict[SourceText, Scalar | tuple[float, float]]


class Options(Section):
    word_order: Annotated[
        Literal["ABCD", "CDAB", "BADC", "DCBA"], BeforeValidator(lambda text: str(text).upper())
    ] = "ABCD"
    """Of numbers of 32 and 64 bits. A is the most significant byte."""
    max_gap: Annotated[int, Field(ge=0, le=MAX_BITS)] = 8
    """The most unused addresses between two sources that one request reads across."""
    max_registers: Annotated[int, Field(ge=1, le=MAX_REGISTERS)] = MAX_REGISTERS
    """The most registers in one request."""
    max_bits: Annotated[int, Field(ge=1, le=MAX_BITS)] = MAX_BITS
    """The most coils or discrete inputs in one request."""
    write_multiple: bool = False
    """Write with functions 15 and 16 even where 5 or 6 would do."""
    serial_number_source: SourceText | None = None
    """Where the device keeps its serial number, which becomes the source `serial_number`."""
    simulate: Hints = Field(default_factory=dict)
    """For the simulator alone: a source's value, or the low and high between which it moves."""

    @field_validator("simulate")
    @classmethod
    def _numbers_for_numbers(cls, hints: Hints) -> Hints:
        for name, hint in hints.items():
            if isinstance(hint, str) and parse_source(name).type in NUMBERS:
                try:
                    float(hint)
                except ValueError:
                    raise ValueError(
                        f"{name} is a number, unlike {hint!r}; write one, or [low, high]"
                    ) from None
        return hints

    def source(self, parameter: str) -> Source:
        if parameter == SERIAL_NUMBER and self.serial_number_source:
            return replace(parse_source(self.serial_number_source, self.word_order), name=SERIAL_NUMBER)
        return parse_source(parameter, self.word_order)


IDENTITY = Parameter(SERIAL_NUMBER, DataType.STRING, IDENTITY_GROUP, "Serial number", rate=IDENTITY_PERIOD)


def parameter(source: Source) -> Parameter:
    minimum, maximum = source.limits
    return Parameter(
        source.name,
        source.data_type,
        source.table.name,
        writable=source.table.writable,
        minimum=minimum,
        maximum=maximum,
    )
