"""The form in which commands are declared, both HART's own and those in a mapping's options."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints, model_validator

from adapters.hart.codec import MAX_DATA
from bridge.plugin import Integer, InvalidValue, Section, unit

Dynamic = Literal["pv", "sv", "tv", "qv"]
DYNAMIC: tuple[Dynamic, ...] = ("pv", "sv", "tv", "qv")

FieldType = Literal[
    "float", "uint", "int", "bool", "count", "unit", "packed", "text", "hex", "date", "datetime", "spare"
]
_FIXED_SIZES = {"float": 4, "bool": 1, "count": 4, "date": 3, "datetime": 5}
_MAX_INTEGER_SIZE = 7  # a tag's whole number is signed and has 64 bits


def _known_unit(text: str) -> str:
    try:
        unit(text)
    except InvalidValue as error:
        raise ValueError(str(error)) from None
    return text


def _hex(value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        return bytes.fromhex(value)
    except ValueError:
        raise ValueError(f"{value!r} is not bytes; write two hex digits for each, such as 3E 00") from None


Byte = Annotated[Integer, Field(ge=0, le=255)]
Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]*(\.[a-z][a-z0-9_]*)*$", max_length=64)]
UnitName = Annotated[str, AfterValidator(_known_unit)]
Hex = Annotated[bytes, Field(max_length=32), BeforeValidator(_hex)]


class DataField(Section):
    """Some bytes of a request or reply. Fields follow one another with no gaps."""

    type: FieldType
    size: Annotated[int, Field(ge=1, le=MAX_DATA)] = 1
    """In bytes, for the types that have no size of their own."""
    description: str = ""
    unit: UnitName | None = None
    unit_of: Name | None = None
    """The unit is that of pv, sv, tv or qv, or is in this field of the same reply."""
    names: dict[Integer, str] = Field(default_factory=dict, alias="values")
    minimum: float | None = None
    maximum: float | None = None
    secret: bool = False
    """It is no parameter, and the trace hides the commands that carry it."""
    optional: bool = False
    """Some devices end their reply before it."""
    cut_short: bool = False
    """Text or hex at the end of a reply, which may be shorter than `size`."""
    if_length: Annotated[int, Field(ge=1, le=MAX_DATA)] | None = None
    """It is there only in a reply with exactly so many bytes of data."""
    since_revision: Byte = 5
    """The HART revision that brought it."""
    first_year: Annotated[int, Field(ge=1900, le=2000)] = 1900
    """A date before this year is one whose year was stored as two digits."""

    @property
    def width(self) -> int:
        return _FIXED_SIZES.get(self.type, self.size)

    @property
    def is_parameter(self) -> bool:
        return not self.secret and self.type != "spare"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.size not in (1, self.width):
            raise ValueError(f"a {self.type} has {self.width} bytes; leave out size")
        if self.type in ("uint", "int", "unit") and self.size > _MAX_INTEGER_SIZE:
            raise ValueError(f"a whole number has at most {_MAX_INTEGER_SIZE} bytes; split the field")
        if self.type == "packed" and self.size % 3:
            raise ValueError("packed text has four characters in three bytes; give a size such as 6")
        if self.cut_short and self.type not in ("text", "hex"):
            raise ValueError("only text and hex can be cut short")
        if (self.unit or self.unit_of) and self.type not in ("float", "uint", "int", "count"):
            raise ValueError(f"a field of type {self.type} has no unit")
        if self.names and self.type not in ("uint", "int", "unit"):
            raise ValueError("only a whole number's values have names")
        return self


Fields = dict[Name, DataField]


def _check_size(prefix: int, fields: Fields) -> None:
    if prefix + sum(field.width for field in fields.values()) > MAX_DATA:
        raise ValueError(f"the fields take more than the {MAX_DATA} bytes that a frame holds")


class Command(Section):
    """A read, and the writes that change what it reads."""

    read: Byte
    request: Hex = b""
    """The data of the request."""
    each: dict[Name, Hex] = Field(default_factory=dict, max_length=64)
    """One read for each entry: the name leads those of the fields, and the bytes follow `request`."""
    echo: bool = False
    """The reply begins with the request's data, and so do the writes."""
    rate: Literal["live", "status", "background", "once", "on_demand"] = "background"
    """`status` is read along with command 48."""
    measured: bool = False
    """Its numbers are measurements, which are bad while the device reports a malfunction."""
    since_revision: Byte = 5
    fields: Fields = Field(min_length=1)
    writes: dict[Byte, tuple[Name, ...]] = Field(default_factory=dict)
    """The fields that each write command sends. Those that do not change are read just before."""
    renumbered: dict[Byte, Byte] = Field(default_factory=dict)
    """Other numbers for the read and its writes, on a device that lacks `read` but has the other read."""

    @property
    def read_numbers(self) -> set[int]:
        return {self.read, self.renumbered.get(self.read, self.read)}

    @property
    def write_numbers(self) -> set[int]:
        return {each for number in self.writes for each in (number, self.renumbered.get(number, number))}

    def write_of(self, field: str) -> int | None:
        """The command that changes a field along with the fewest others."""
        numbers = (number for number, fields in self.writes.items() if field in fields)
        return min(numbers, key=lambda number: len(self.writes[number]), default=None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        selector = len(self.request) + max(map(len, self.each.values()), default=0)
        _check_size(selector, self.fields)
        for number, names in self.writes.items():
            if unknown := [name for name in names if name not in self.fields]:
                raise ValueError(f"write {number} sends {unknown[0]}, which is not among the fields")
            if len(set(names)) < len(names):
                raise ValueError(f"write {number} names a field twice")
        if self.renumbered and set(self.renumbered) != {self.read, *self.writes}:
            raise ValueError("renumbered must give another number for the read and for each write")
        if self.writes and self.each and not self.echo:
            raise ValueError("the writes of `each` need `echo`, or they would not say which one they change")
        sources = {*DYNAMIC, *(name for name, field in self.fields.items() if field.type == "unit")}
        for name, field in self.fields.items():
            if field.unit_of and field.unit_of not in sources:
                raise ValueError(f"unit_of of {name} must be one of {', '.join(sorted(sources))}")
        return self


class Operation(Section):
    """An action: one command, or the change of one secret field."""

    description: str
    command: Byte | None = None
    sets: Name | None = None
    """In place of `command`: a secret field to write, which is the one argument."""
    request: Hex = b""
    """Data that goes before the arguments."""
    arguments: Fields = Field(default_factory=dict)
    results: Fields = Field(default_factory=dict)
    calibration: bool = False
    """The command named by the option `calibration_clock` goes first."""
    errors: dict[Byte, str] = Field(default_factory=dict)
    """What the command's own response codes mean."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.command is None) == (self.sets is None):
            raise ValueError("give either command or sets")
        if self.sets and (self.request or self.arguments or self.results):
            raise ValueError("sets takes no request, arguments or results")
        if any(field.unit_of for field in (*self.arguments.values(), *self.results.values())):
            raise ValueError("unit_of is for the fields of a read")
        _check_size(len(self.request), self.arguments)
        return self


class DynamicVariable(Section):
    """What is known of one of the device's four dynamic variables."""

    code: Byte | None = None
    """Its device variable code for command 9. By default HART's own, from 246 for pv to 249."""
    unit: UnitName | None = None
    """Any unit of its kind, so that `check` can refuse a tag's unit of another kind."""
    limited: bool = True
    """The status bit "non-primary variable out of limits" can mean this one."""
